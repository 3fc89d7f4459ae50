"""Sizes past which input is refused. The limits on modes and patches stand with those parameters."""

FRAMES = 10_000  # in one channel of a burst
SIDE = 16_384  # pixels along a frame's side
SMALLEST_SIDE = 32
BURST_PIXELS = 16 * 10**9  # in one channel of a burst
RECORDING_FRAMES = 1_000_000  # in a recording that is split into bursts
TIFF_PAGES = 100_000  # in one file
PACKED_HDUS = 20_000  # in a FITS file that is packed as a whole
HEADER_BYTES = 2**22  # of one header in such a file
UNPACKED_RATIO = 100  # of its unpacked size over its own, beyond UNPACKED_BYTES
UNPACKED_BYTES = 2**28
SERIES_IMAGES = 100_000
PIPELINE_BYTES = 2**20
PIPELINE_DEPTH = 12
PIPELINE_VALUES = 100_000  # with YAML's aliases expanded
LOG_BYTES = 2**27  # of an r0 log, unpacked
CFG_BYTES = 2**22  # of a .cfg file for Redux
CFG_OBJECTS = 2_000
CFG_NUMBERS = 100_000  # in one of its lists, with ranges expanded

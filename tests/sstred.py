"""A simulated scan laid out as SSTRED leaves it for Redux, and a plain reader of what it gets back."""

import struct
from pathlib import Path

import numpy as np
from astropy.io import fits

WIDE, SIDE, FIRST = "results/camA_00000_5000", 64, 700

_OBJECT = """\
object{{
  WAVELENGTH=5e-07
  OUTPUT_FILE={output}
  channel{{
    IMAGE_DATA_DIR=../raw/
    FILENAME_TEMPLATE={template}
    GAIN_FILE=../gain.fits
    DARK_TEMPLATE=../dark.fits
    DARK_NUM=0000001
    ALIGN_MAP={map}
    INCOMPLETE
  }}
}}
"""
_GLOBALS = """\
DATE_OBS=2025-05-15
BASIS=Karhunen-Loeve ; not our concern
MODES=2-52
TELESCOPE_D=1.0
ARCSECPERPIX=0.045
PIXELSIZE=1.6e-05
NUM_POINTS=64
SIM_X=41,65,89
SIM_Y=45:36:81
FILE_TYPE=MOMFBD,FITS
GET_PSF
GET_PSF_AVG
TRACE
IMAGE_NUMS=700-800
"""


def lay_out(scan, folder):
    """Raw frames with a dark and a gain, of which the narrow band's are mirrored. Returns the .cfg's text."""
    rng = np.random.default_rng(0)
    dark, gain = rng.normal(100, 3, scan.truth.shape), rng.normal(1, 0.03, scan.truth.shape)
    for name in ("raw", "cfg/results"):
        (folder / name).mkdir(parents=True)
    fits.writeto(folder / "dark.fits", dark)
    fits.writeto(folder / "gain.fits", gain)
    fits.writeto(folder / f"raw/camA_{FIRST:07d}.fits", scan.focus / gain + dark, scan.header())
    blocks = [_OBJECT.format(output=WIDE, template="camA_%07d.fits", map="1,0,0,0,1,0,0,0,1")]
    outputs = [WIDE]
    for state, cube in scan.states:
        header, template = scan.state_header(state), f"camB_%07d_{state.name}.fits"
        header["FRAMEINC"] = state.instants.step
        fits.writeto(
            folder / "raw" / (template % (FIRST + state.instants.start)), cube[..., ::-1] / gain + dark, header
        )
        outputs += [f"{WIDE}_{state.name}".replace("camA", camera) for camera in ("camA", "camB")]
        blocks.append(_OBJECT.format(output=outputs[-1], template=template, map="-1,0,127,0,1,0,0,0,1"))
    for output in outputs:
        fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "OBSERVER": "SST"}).tofile(
            folder / f"cfg/{output}.fitsheader"
        )
    return "".join(blocks) + _GLOBALS


def patches_of(path):
    """Each patch's region, image and PSFs, field by field. The file must end where its last field does."""
    content, place = Path(path).read_bytes(), 0

    def take(form):
        nonlocal place
        place += (size := struct.calcsize(f"<{form}"))
        return struct.unpack(f"<{form}", content[place - size : place])

    def text():
        return take(f"{take('i')[0]}s")[0]

    assert take("b") == (0,)
    version, *_ = (text() for _ in range(4))
    assert len(version) in (9, 11, 12)
    take(f"{4 * take('4ibi')[-1]}h")
    rows, columns, side = take("3i")
    patches = []
    for _ in range(rows * columns):
        *region, _, _, channels = take("7i")
        take(f"{3 * channels}ib")
        image = np.reshape(take(f"{side**2}f"), (side, side))
        patches.append((region, image, np.reshape(take(f"{take('i')[0] * side**2}f"), (-1, side, side))))
        assert take("4i") == (0, 0, 0, 0)
    for _ in range(take("i")[0]):
        text()
    assert place == len(content)
    return patches

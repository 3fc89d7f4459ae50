"""How memory is managed in the processes that are the package's own: the command's, and its workers'."""

import ctypes
import gc
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these settings


def tune_memory() -> None:
    """Collect garbage less often, and keep freed memory for the next patch."""
    gc.set_threshold(100_000)  # or the collector would take a fifth of the imports' time
    with suppress(AttributeError, OSError, TypeError):  # another C library
        setting = ctypes.CDLL(None).mallopt  # or page faults would take up to a tenth of the fit's
        setting(_TRIM_THRESHOLD, 2**28)
        setting(_MMAP_THRESHOLD, 2**25)

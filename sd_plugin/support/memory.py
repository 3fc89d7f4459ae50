"""How memory is managed in the processes that are the package's own: the command's, and its workers'."""

import ctypes
import gc
from contextlib import suppress

# glibc's numbers for these settings.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3


def tune_memory() -> None:
    """Collect garbage less often, and keep freed memory for the next patch."""
    gc.set_threshold(100_000)  # or the collector would take a fifth of the imports' time
    with suppress(AttributeError, OSError, TypeError):  # another C library
        setting = ctypes.CDLL(None).mallopt  # or page faults would take up to a tenth of the fit's
        setting(_TRIM_THRESHOLD, 2**28)
        setting(_MMAP_THRESHOLD, 2**25)


def give_back_memory() -> None:
    """Return what has been freed to the system, when this process is only going to wait for its workers."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)

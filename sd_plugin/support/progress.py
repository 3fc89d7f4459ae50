"""Progress: a bar with the time left on a terminal or in a notebook, and plain lines in a log."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm.auto import tqdm

__all__ = ["show_progress"]

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_LINE_EVERY = 30.0  # seconds


def show_progress(items: Iterable[_T], total: int, label: str) -> Iterator[_T]:
    """Pass items on, and show how many have come. A level above INFO on the logger ``sd_plugin`` hides that.

    Parameters
    ----------
    items : iterable
        The pieces of work, or their results.
    total : int
        How many there are.
    label : str
        What is being done, such as ``"restoring"``.

    Yields
    ------
    object
        Each item.
    """
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    if watched and logging.getLogger("sd_plugin").level <= logging.INFO:
        yield from tqdm(items, desc=label, total=total, leave=False, unit="", smoothing=0.1)
        return
    started = said = time.monotonic()
    for done, item in enumerate(items, start=1):
        if (now := time.monotonic()) - said > _LINE_EVERY and done < total:
            _log.info("%s: %d of %d, about %.0f s left", label, done, total, (now - started) * (total / done - 1))
            said = now
        yield item

"""Locks between processes, which the system releases when their holder dies."""

import errno
import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock

from sd_plugin.support.errors import warn

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_told: set[Path] = set()


@contextmanager
def locked(path: Path, *, timeout: float) -> Iterator[None]:
    """Hold a lock, or raise `filelock.Timeout`. A file system without locks gets none, and a warning.

    There filelock would fall back on a marker file, which outlives a killed run and would block the next.
    """
    can_refuse = "fallback_to_soft" in inspect.signature(filelock.BaseFileLock.__init__).parameters
    options: dict[str, Any] = {"fallback_to_soft": False} if can_refuse else {}
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(path, timeout=timeout, **options))
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _UNSUPPORTED:
                raise
            if path.parent not in _told:
                _told.add(path.parent)
                warn(f"{path.parent}: this file system has no locks, so two runs at once may do the same work")
        yield

"""What the package raises and warns."""

import logging
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

__all__ = ["InputError", "RestorationWarning", "warn"]

_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_remarks: ContextVar[list[str] | None] = ContextVar("remarks", default=None)
_subject: ContextVar[tuple[str, list[str]] | None] = ContextVar("subject", default=None)
_told: ContextVar[set[str] | None] = ContextVar("told", default=None)
_filters = threading.RLock()


class InputError(ValueError):
    """Input that is refused. The message names the cause and, where possible, what to do about it.

    Parameters
    ----------
    *faults : str
        One for each thing that is wrong. They are kept as the attribute ``faults``.
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n  - ".join([f"{len(self.faults)} faults:", *self.faults])


class RestorationWarning(UserWarning):
    """The work goes on, but the result deserves a second look."""


def warn(message: str) -> None:
    """Issue a `RestorationWarning`. Within a step, it is also kept in the result's header and in the report.

    Parameters
    ----------
    message : str
        What is doubtful, and what the user can do about it.
    """
    if (messages := _collected.get()) is not None:
        messages.append(message)
    if (subject := _subject.get()) is not None:
        message = f"{subject[0]}: {message}"
        subject[1].append(message)
    warnings.warn(message, RestorationWarning, stacklevel=2)


def remark(message: str) -> None:
    """Say what was changed but needs no second look. It is logged, and within a step kept in the result's header.

    Parameters
    ----------
    message : str
        What was done.
    """
    if (messages := _remarks.get()) is not None:
        messages.append(message)
    inform(message)


def inform(message: str, topic: str = "") -> None:
    """Log a message, unless it or another on its `topic` has been logged within `each_remark_once`."""
    told = _told.get()
    if told is None or (topic or message) not in told:
        logging.getLogger("sd_plugin").info("%s", message)
    if told is not None:
        told.add(topic or message)


@contextmanager
def each_remark_once() -> Iterator[None]:
    """For a night, whose bursts would all say the same."""
    token = _told.set(set())
    try:
        yield
    finally:
        _told.reset(token)


@contextmanager
def warnings_about(subject: str) -> Iterator[list[str]]:
    """Begin what `warn` says in this thread with a name, such as a burst's in a night, and list all of it."""
    said: list[str] = []
    token = _subject.set((subject, said))
    try:
        yield said
    finally:
        _subject.reset(token)


@contextmanager
def silenced(category: type[Warning]) -> Iterator[None]:
    """Ignore a library's warnings within a ``with`` block. Threads take turns at that, since the filters are global.

    Parameters
    ----------
    category : type
        The class of those warnings.
    """
    with _filters, warnings.catch_warnings(action="ignore", category=category):
        yield


def collect_warnings() -> AbstractContextManager[list[str]]:
    """Also list what `warn` says in this thread, so that it can be kept with the result."""
    return _collecting(_collected)


def collect_remarks() -> AbstractContextManager[list[str]]:
    """The same for `remark`."""
    return _collecting(_remarks)


@contextmanager
def _collecting(variable: ContextVar[list[str] | None]) -> Iterator[list[str]]:
    messages: list[str] = []
    token = variable.set(messages)
    try:
        yield messages
    finally:
        variable.reset(token)


@contextmanager
def gather_faults(faults: list[str], place: str = "") -> Iterator[None]:
    """Add a refusal's faults to a list and go on, so that the user hears of all at once."""
    try:
        yield
    except InputError as error:
        faults.extend(f"{place}: {fault}" if place else fault for fault in error.faults)


def describe_failure(error: Exception) -> str:
    """An exception as a message for the user."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    if isinstance(error, MemoryError):
        return "out of memory; try fewer workers, fewer frames in a burst, or a smaller patch"
    return f"{type(error).__name__}: {error} (SD_PLUGIN_DEBUG=1 shows where)"


def some_of(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, of which a long list shows only the first."""
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown

"""A night that goes on while the telescope is still writing its bursts."""

import glob
import logging
import os
import signal
import threading
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.attempt import Outcome
from sd_plugin.pipeline.night.finished import recording_name
from sd_plugin.pipeline.night.plan import REPORT, SUMMARY, clashes, is_part_of, night_jobs
from sd_plugin.pipeline.night.run import Night, entry_of, tell
from sd_plugin.pipeline.night.signature import header_of
from sd_plugin.pipeline.night.splitting import open_recording
from sd_plugin.reading.frames.names import files_behind
from sd_plugin.report.summary import Entry
from sd_plugin.support.errors import InputError, RestorationWarning, describe_failure, each_remark_once, silenced
from sd_plugin.support.files.paths import matches, state_of

_log = logging.getLogger(__name__)

_LONGEST_PAUSE = 1.0  # seconds between two looks
_LOOKING_SHARE = 0.02  # of the time, at the most, goes to looks that find nothing
_RELOOK = 60.0  # seconds, after which every file is looked at although no folder has changed
_PICTURED = 4  # bursts, in the reports that are written on the way
_REPORT_SHARE = 0.2  # of the time, at the most, goes to those while bursts are waiting


class _Look(NamedTuple):
    """A burst's range of frames, and the `state_of` each of its files."""

    frames: Hashable
    files: tuple[tuple[Path, int, int], ...]


@dataclass
class _Watched:
    """A burst, what its files looked like and since when, and what became of it when they looked so."""

    job: Job
    look: _Look
    since: float
    outcome: Outcome | None = None
    log: Hashable = None


class Watch:
    """Restores each burst once its files have not changed for `settle` seconds.

    One that cannot be restored then is tried again when its files or the r0 log change, and so is one that grows.
    """

    def __init__(self, pipeline: Declaration, night: Night, *, settle: float) -> None:
        if not pipeline.is_night:
            raise InputError("watch: needs a night; give 'bursts' or 'frames_per_burst'")
        self._pipeline = pipeline
        self._night = replace(night, folder=night.folder or _shared_folder(pipeline))
        self._told: set[str] = set()
        self._settle = settle
        self._bursts: dict[Path | None, _Watched] = {}
        self._active = time.monotonic()
        self._report_due = 0.0
        self._glanced: Hashable = None
        self._look_due = 0.0

    @each_remark_once()
    def run(self, idle: float | None) -> Table:
        """Go on until nothing has happened for `idle` seconds, or until Ctrl-C. It returns the summary."""
        _log.info("watching for bursts; Ctrl-C ends it")
        try:
            while True:
                started = time.monotonic()
                is_quiet = self._glance() == self._glanced and started < self._look_due
                if not is_quiet:
                    self._look()
                waiting = [each for each in self._bursts.values() if each.outcome is None]
                if ready := [each for each in waiting if time.monotonic() - each.since >= self._settle]:
                    self._restore(ready)
                elif not waiting and idle is not None and time.monotonic() - self._active >= idle:
                    break
                else:
                    pause = min(_LONGEST_PAUSE, max(self._settle / 4, 0.05))
                    time.sleep(max(pause, is_quiet * (time.monotonic() - started) / _LOOKING_SHARE))
        except KeyboardInterrupt:
            _log.info("stopped; the same command does what is left%s", ", and the series" * bool(self._night.series))
            return self._night.summarise(self._entries(), latest=_PICTURED) if self._entries() else _nothing()
        return self._night.conclude(self._entries()) if self._entries() else _nothing()

    def _glance(self) -> Hashable:
        """What changes when anything comes, goes or grows. Of a finished burst's files it has only the newest."""
        if not self._bursts:
            return object()
        names = set(Place(self._pipeline.base.absolute()).resolve(list(self._pipeline.bursts)))
        paths = set()
        for each in self._bursts.values():
            names |= {name for source in each.job.frame_sources for name in _names_in(source)}
            paths |= {each.job.output, each.job.options.r0 if isinstance(each.job.options.r0, Path) else None}
            is_done = each.outcome and not each.outcome.cause
            files = sorted(each.look.files, key=lambda state: state[2])[-1:] if is_done else each.look.files
            paths |= {path for path, _, _ in files}
            paths |= set() if is_done else set(files_behind(each.job.frame_sources))
        paths |= {path for name in names for path in matches(name)}
        return frozenset(map(state_of, filter(None, paths)))

    def _look(self) -> None:
        started = time.monotonic()
        self._glanced = self._glance()
        with silenced(RestorationWarning):  # each is told at its burst's turn
            jobs = night_jobs(self._pipeline, live=True)
            looks = [_look_of(job) for job in jobs]
        if jobs and not self._bursts:
            self._night.check(jobs)
        for fault in set(clashes(jobs)) - self._told:
            _log.error("%s. Only the first is restored", fault)
            self._told.add(fault)
        known = self._bursts
        # While a recording cannot be opened, its finished bursts stay as they are.
        unopened = {job.name for job in jobs if self._pipeline.frames_per_burst and not job.plan}
        unopened -= {recording_name(job.name) for job in jobs if job.plan}
        self._bursts = {
            output: each
            for output, each in known.items()
            if each.job.plan and each.outcome and recording_name(each.job.name) in unopened
        }
        for job, look in zip(jobs, looks, strict=True):
            if job.output in self._bursts or (job.name in unopened and not files_behind(job.options.files)):
                continue
            burst = known.get(job.output)
            if burst is None or burst.look != look:
                self._active = time.monotonic()
                burst = _Watched(job, look, since=self._active)
            elif (burst.outcome and burst.outcome.cause and burst.log != _log_of(job)) or (
                burst.outcome and not _has_result(burst)
            ):
                burst.outcome = None
            self._bursts[job.output] = replace(burst, job=job)
        self._look_due = started + max(_RELOOK, (time.monotonic() - started) / _LOOKING_SHARE)

    def _restore(self, ready: Sequence[_Watched]) -> None:
        first = next((each.output for each in self._entries() if not each.cause), None)
        alike = header_of(first) if first else None
        logs = {each.job.output: _log_of(each.job) for each in ready}
        for done, (job, outcome) in enumerate(
            self._night.restore([replace(each.job, alike=alike, is_watched=True) for each in ready]), 1
        ):
            burst = self._bursts[job.output]
            burst.outcome = outcome
            burst.log = logs[job.output]
            tell(job.name, outcome)
            if not outcome.cause:
                self._active = time.monotonic()
            if done == len(ready) or time.monotonic() > self._report_due:
                started = time.monotonic()
                try:
                    with _uninterrupted():
                        self._night.summarise(self._entries(), latest=_PICTURED)
                except OSError as error:  # an output may go at any time, and the disk may be full for a while
                    _log.warning("the summary is not up to date: %s", describe_failure(error))
                self._report_due = started + (time.monotonic() - started) / _REPORT_SHARE

    def _entries(self) -> list[Entry]:
        return [
            entry_of(each.job, each.outcome) for each in self._bursts.values() if each.outcome and _has_result(each)
        ]


def _has_result(burst: _Watched) -> bool:
    """A cause of failure, or an output."""
    return bool(burst.outcome and burst.outcome.cause) or Path(burst.job.output or "").exists()


def _names_in(source: Any) -> list[str]:
    if isinstance(source, Mapping | list | tuple):
        return [
            name for each in (source.values() if isinstance(source, Mapping) else source) for name in _names_in(each)
        ]
    return [os.fspath(source)] if isinstance(source, str | os.PathLike) else []


def _shared_folder(pipeline: Declaration) -> Path | None:
    """The folder of all outputs to come, if one pattern finds the bursts. The first burst alone would not show it."""
    base = Place(pipeline.base.absolute())
    patterns = [Path(each) for each in base.resolve(list(pipeline.bursts))]
    if len(patterns) != 1 or glob.has_magic(str(patterns[0].parent)):
        return None
    jobs = [pipeline.job(replace(base, burst=str(patterns[0].with_name(name)), name=name)) for name in "ab"]
    return Path(os.path.commonpath([Path(job.output or "").parent for job in jobs]))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the end. The libraries that draw the report would turn it into errors of their own."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if caught:
        signal.raise_signal(signal.SIGINT)


def _nothing() -> Table:
    _log.info("no burst has come")
    return Table(names=("name", "status"), dtype=(str, str))


def _look_of(job: Job) -> _Look:
    """What changes while a burst is being written. A part of a split recording has only its own files."""
    if job.plan:
        recording = open_recording(job.options.files, job.plan).one_camera(job.options.wavelength)
        members = recording.members[slice(*job.options.frame_range or [None])]
        files = list(dict.fromkeys(stack.path for stack, _ in members if stack.path))
    else:
        files = files_behind(job.frame_sources)
    written = set(job.outputs(None))
    own = [path for path in [*files, *job.step_sources] if path not in written and not _is_a_nights(path, job)]
    return _Look(job.options.frame_range, tuple(map(state_of, own)))


def _is_a_nights(path: Path, job: Job) -> bool:
    """The outputs may lie among the frames."""
    beside = is_part_of(path, job.output)
    return path.name.startswith(".") or path.name in (SUMMARY, REPORT) or (beside and cards.SDPRINT in header_of(path))


def _log_of(job: Job) -> Hashable:
    """What else a burst that has failed may be waiting for: r0, or in a split recording the other cameras."""
    log = [job.options.r0] if isinstance(job.options.r0, Path) else []
    return tuple(map(state_of, [*log, *files_behind(job.frame_sources[1:] if job.plan else [])]))

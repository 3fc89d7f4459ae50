"""A whole night, with its summary and report."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

from astropy.table import Table

from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night import cluster
from sd_plugin.pipeline.night.attempt import Outcome, do_burst, lock_for
from sd_plugin.pipeline.night.digest import state_digest
from sd_plugin.pipeline.night.plan import REPORT, SUMMARY
from sd_plugin.pipeline.night.read_ahead import reading_ahead
from sd_plugin.pipeline.night.series import do_series, series_faults
from sd_plugin.pipeline.night.signature import header_of, is_as_made, note_as_made
from sd_plugin.pipeline.series import SeriesJob
from sd_plugin.report.page import write_report
from sd_plugin.report.summary import Entry, summary_table, write_summary
from sd_plugin.support.errors import InputError, each_remark_once
from sd_plugin.support.files.outputs import output_faults
from sd_plugin.support.progress import show_progress

_log = logging.getLogger(__name__)

_Runner = Callable[[Sequence[Job], bool, bool], Iterator[tuple[Job, Outcome]]]


@dataclass(frozen=True, kw_only=True)
class Night:
    """How a night is run.

    Attributes
    ----------
    workers, overwrite, scheduler
        As for `Pipeline.run`.
    summarised : bool
        Whether the summary and the report are written.
    folder : pathlib.Path or None
        Where they go. By default, into the outputs' own.
    refused : sequence of Entry
        What they also list, since it was refused before it could become a job.
    series : SeriesJob or None
        What is made of the restored bursts.
    """

    workers: int | None = None
    overwrite: bool = False
    scheduler: str | None = None
    summarised: bool = True
    folder: Path | None = None
    refused: Sequence[Entry] = ()
    series: SeriesJob | None = None

    @each_remark_once()
    def run(self, jobs: Sequence[Job]) -> tuple[Table, list[Outcome]]:
        """Do what is left of these jobs, and return the summary and each one's outcome."""
        self.check(jobs)
        outcomes = {}
        for job, outcome in show_progress(self.restore(jobs), len(jobs), "night"):
            outcomes[job.output] = outcome
            tell(f"[{len(outcomes)}/{len(jobs)}] {job.name}", outcome)
        entries = [entry_of(job, outcomes[job.output]) for job in jobs]
        return self.conclude(entries), [outcomes[job.output] for job in jobs]

    def check(self, jobs: Sequence[Job]) -> None:
        """Refuse a night whose summary or series could not be written."""
        faults = output_faults([self._folder([job.output for job in jobs]) / SUMMARY], overwrite=True)
        if faults := faults + (series_faults(self.series, overwrite=self.overwrite) if self.series else []):
            raise InputError(*faults)

    def restore(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        """Each job with its outcome, as it ends."""
        if self.scheduler:
            with cluster.connect(self.scheduler) as client:
                workers = cluster.usable_workers(client, self.workers)
                jobs = [job.with_workers(workers) for job in jobs]
                yield from _all(partial(cluster.on_cluster, client), jobs, self.overwrite)
        else:
            jobs = [job.with_workers(self.workers) for job in jobs]
            following = {job.output: after for job, after in pairwise(jobs)}
            yield from _all(partial(_here, following), jobs, self.overwrite)

    def conclude(self, entries: Sequence[Entry]) -> Table:
        """Make the series of these bursts, and write the summary, which it returns, and the report."""
        failure = ""
        if self.series:
            outcome = do_series(self.series.with_workers(self.workers), entries, overwrite=self.overwrite)
            tell("series", outcome, f"wrote {self.series.output}")
            failure = outcome.cause
        made = self.series.output if self.series and not failure else None
        table = self.summarise(entries, series=made, series_failure=failure)
        if self.summarised:
            folder = self._folder([each.output for each in entries])
            _log.info("wrote %s and %s", folder / SUMMARY, folder / REPORT)
        return table

    def summarise(
        self,
        entries: Sequence[Entry],
        *,
        series: Path | None = None,
        series_failure: str = "",
        latest: int | None = None,
    ) -> Table:
        """Write the summary and the report, in which only the `latest` bursts may get pictures."""
        folder = self._folder([each.output for each in entries])
        entries = [*entries, *self.refused]
        table = summary_table(entries)
        if series_failure:
            table.meta["series_failure"] = series_failure
        if self.summarised:
            with lock_for(folder / SUMMARY, wait=True):
                write_summary(table, folder / SUMMARY)
                shown = [*(each.output for each in entries), *filter(None, [series])]
                sources = state_digest(shown, entries, series_failure, latest)
                if not is_as_made(report := folder / REPORT, sources):
                    write_report(entries, report, series=series, series_failure=series_failure, latest=latest)
                    note_as_made([report], sources)
        return table

    def _folder(self, outputs: Sequence[Path | None]) -> Path:
        return self.folder or Path(os.path.commonpath([Path(output or "").parent for output in outputs]))


def entry_of(job: Job, outcome: Outcome) -> Entry:
    """A burst's row in the summary."""
    since = [each.removeprefix(f"{job.name}: ") for each in outcome.warnings if outcome.status == "found"]
    return Entry(job.name, Path(job.output or ""), outcome.cause, tuple(since))


def tell(name: str, outcome: Outcome, success: str = "restored") -> None:
    """Log what has become of a burst or of the series."""
    told = {"restored": success, "found": "already done"}.get(outcome.status, f"failed: {outcome.cause}")
    _log.log(logging.ERROR if outcome.cause else logging.INFO, "%s: %s", name, told)


def _all(runner: _Runner, jobs: Sequence[Job], overwrite: bool) -> Iterator[tuple[Job, Outcome]]:
    """The first sound burst sets the night's choices. Those that another run is working on are left for last."""
    jobs = list(jobs)
    busy = []
    while jobs and jobs[0].alike is None:
        [(first, outcome)] = runner([jobs.pop(0)], overwrite, True)
        yield first, outcome
        if not outcome.cause and (header := header_of(Path(first.output or ""))):
            jobs = [replace(job, alike=header) for job in jobs]
    for job, outcome in runner(jobs, overwrite, False):
        if outcome.status == "busy":
            busy.append(job)
        else:
            yield job, outcome
    yield from runner(busy, overwrite, True)


def _here(
    following: Mapping[Path | None, Job], jobs: Sequence[Job], overwrite: bool, wait: bool
) -> Iterator[tuple[Job, Outcome]]:
    for job in jobs:
        with reading_ahead(following.get(job.output)):
            outcome = do_burst(job, overwrite, wait)
        yield job, outcome

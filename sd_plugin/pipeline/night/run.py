"""A whole night, with its summary and report."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

from astropy.io import fits
from astropy.table import Table

from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night import cluster
from sd_plugin.pipeline.night.attempt import Outcome, do_burst, lock_for
from sd_plugin.pipeline.night.plan import REPORT, SUMMARY
from sd_plugin.pipeline.night.read_ahead import reading_ahead
from sd_plugin.pipeline.night.series import do_series, series_faults
from sd_plugin.pipeline.series import SeriesJob
from sd_plugin.report.page import write_report
from sd_plugin.report.summary import Entry, summary_table, write_summary
from sd_plugin.support.atomic import remove_drafts
from sd_plugin.support.errors import InputError, warn
from sd_plugin.support.outputs import output_faults
from sd_plugin.support.progress import show_progress

_log = logging.getLogger(__name__)

_Runner = Callable[[Sequence[Job], bool, bool], Iterator[tuple[Job, Outcome]]]


def run_night(
    jobs: Sequence[Job],
    *,
    workers: int | None,
    overwrite: bool,
    scheduler: str | None,
    summarised: bool = True,
    folder: Path | None = None,
    refused: Sequence[Entry] = (),
    series: SeriesJob | None = None,
) -> tuple[Table, list[Outcome]]:
    """Do what is left of a night, and return its summary and each job's outcome.

    If it is to be `summarised`, that table and the report go into `folder`, by default the outputs' own. They also list
    what was `refused` before it could become a job. The `series` is made here, of the bursts that are restored.
    """
    if scheduler and (workers or 1) > 1:
        warn(
            "--workers has no effect with --scheduler: a Dask worker cannot start processes, so each burst has one core"
        )
    jobs = [job.with_workers(1 if scheduler else workers) for job in jobs]
    folder = folder or Path(os.path.commonpath([Path(job.output or "").parent for job in jobs]))
    summary = folder / SUMMARY
    report = folder / REPORT
    if faults := output_faults([summary], overwrite=True) + (
        series_faults(series, overwrite=overwrite) if series else []
    ):
        raise InputError(*faults)
    with ExitStack() as stack:
        runner: _Runner = partial(_here, {job.output: following for job, following in pairwise(jobs)})
        if scheduler:
            runner = partial(cluster.on_cluster, stack.enter_context(cluster.connect(scheduler)))
        outcomes = {}
        for job, outcome in show_progress(_all(runner, jobs, overwrite), len(jobs), "night"):
            outcomes[job.output] = outcome
            _tell(f"[{len(outcomes)}/{len(jobs)}] {job.name}", outcome, "restored")
    entries = [*(Entry(job.name, Path(job.output or ""), outcomes[job.output].cause) for job in jobs), *refused]
    table = summary_table(entries)
    made = None
    if series:
        outcome = do_series(series.with_workers(workers), entries, overwrite=overwrite)
        _tell("series", outcome, f"wrote {series.output}")
        if outcome.cause:
            table.meta["series_failure"] = outcome.cause
        else:
            made = series.output
    if summarised:
        with lock_for(summary, wait=True):
            for path in (summary, report):
                remove_drafts(path)
            write_summary(table, summary)
            write_report(entries, report, series=made, series_failure=table.meta.get("series_failure", ""))
        _log.info("wrote %s and %s", summary, report)
    return table, [outcomes[job.output] for job in jobs]


def _tell(name: str, outcome: Outcome, success: str) -> None:
    told = {"restored": success, "found": "already done"}.get(outcome.status, f"failed: {outcome.cause}")
    _log.log(logging.ERROR if outcome.cause else logging.INFO, "%s: %s", name, told)


def _all(runner: _Runner, jobs: Sequence[Job], overwrite: bool) -> Iterator[tuple[Job, Outcome]]:
    """The first sound burst sets the night's choices. Those that another run is working on are left for last."""
    jobs = list(jobs)
    busy = []
    while jobs and jobs[0].alike is None:
        [(first, outcome)] = runner([jobs.pop(0)], overwrite, True)
        yield first, outcome
        if not outcome.cause:
            header = fits.getheader(first.output)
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

"""A whole night, with its summary and report."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from astropy.table import Table

from sd_plugin.atomic import remove_drafts
from sd_plugin.errors import InputError
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night import cluster
from sd_plugin.pipeline.night.attempt import Outcome, do_burst, lock_for
from sd_plugin.pipeline.night.plan import REPORT, SUMMARY, night_jobs
from sd_plugin.progress import show_progress
from sd_plugin.report.page import write_report
from sd_plugin.report.summary import Entry, summary_table, write_summary
from sd_plugin.writing.outputs import output_faults

_log = logging.getLogger(__name__)

_Runner = Callable[[Sequence[Job], bool, bool], Iterator[tuple[Job, Outcome]]]


def run_night(pipeline: Declaration, *, workers: int | None, overwrite: bool, scheduler: str | None) -> Table:
    """Do what is left of a night, and return its summary. On a cluster, each burst has one core unless told."""
    jobs = [job.with_workers(workers or (1 if scheduler else None)) for job in night_jobs(pipeline)]
    folder = Path(os.path.commonpath([Path(job.output or "").parent for job in jobs]))
    summary, report = folder / SUMMARY, folder / REPORT
    if faults := output_faults([summary], overwrite=True):
        raise InputError(*faults)
    with ExitStack() as stack:
        runner: _Runner = _here
        if scheduler:
            runner = partial(cluster.on_cluster, stack.enter_context(cluster.connect(scheduler)))
        outcomes = {}
        for job, outcome in show_progress(_all(runner, jobs, overwrite), len(jobs), "night"):
            outcomes[job.output] = outcome
            told = {"restored": "restored", "found": "already done"}.get(outcome.status, f"failed: {outcome.cause}")
            level = logging.ERROR if outcome.status == "failed" else logging.INFO
            _log.log(level, "[%d/%d] %s: %s", len(outcomes), len(jobs), job.name, told)
    entries = [Entry(job.name, Path(job.output or ""), outcomes[job.output].cause) for job in jobs]
    table = summary_table(entries)
    if pipeline.is_night:
        with lock_for(summary, wait=True):
            for path in (summary, report):
                remove_drafts(path)
            write_summary(table, summary)
            write_report(entries, report)
        _log.info("wrote %s and %s", summary, report)
    return table


def _all(runner: _Runner, jobs: Sequence[Job], overwrite: bool) -> Iterator[tuple[Job, Outcome]]:
    """Bursts that another run is working on are left for last, so that two runs share the night."""
    busy = []
    for job, outcome in runner(jobs, overwrite, False):
        if outcome.status == "busy":
            busy.append(job)
        else:
            yield job, outcome
    yield from runner(busy, overwrite, True)


def _here(jobs: Sequence[Job], overwrite: bool, wait: bool) -> Iterator[tuple[Job, Outcome]]:
    return ((job, do_burst(job, overwrite, wait)) for job in jobs)

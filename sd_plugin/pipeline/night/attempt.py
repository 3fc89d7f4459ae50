"""One burst of a night, here or on a cluster's worker: at most once, and never fatal to the others."""

import logging
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import filelock
from joblib.externals.loky.process_executor import TerminatedWorkerError

from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.digest import sources_digest
from sd_plugin.pipeline.night.signature import Signer, is_as_made, note_as_made, note_of
from sd_plugin.pipeline.night.standing import Standing, standing_of
from sd_plugin.support.errors import InputError, describe_failure, warnings_about
from sd_plugin.support.files.atomic import remove_drafts
from sd_plugin.support.files.locks import locked

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What became of a burst: its status, the cause if it was refused or has failed, and its warnings."""

    status: Literal["restored", "found", "busy", "refused", "failed"]
    cause: str = ""
    warnings: tuple[str, ...] = ()


def lock_for(path: Path, *, wait: bool) -> AbstractContextManager[None]:
    """The lock on an output. The system releases it when its holder dies."""
    lock = note_of(path, "lock")
    lock.parent.mkdir(parents=True, exist_ok=True)
    return locked(lock, timeout=-1 if wait else 0)


def do_burst(job: Job, overwrite: bool, wait: bool) -> Outcome:
    """Restore a burst unless it is done. If another run has it, `wait` for that, or else report it busy."""
    with warnings_about(job.name) as said:
        try:
            with lock_for(Path(job.output or ""), wait=wait):
                try:
                    outcome = _restore(job, overwrite)
                except TerminatedWorkerError:
                    _log.warning("%s: a worker died; starting this burst again", job.name)
                    outcome = _restore(job, overwrite)
        except filelock.Timeout:
            outcome = Outcome("busy")
        except Exception as error:  # a plugin's step can fail in any way, and the night must go on
            _log.debug("%s failed", job.name, exc_info=True)
            outcome = failure(error)
    return replace(outcome, warnings=tuple(said))


def failure(error: Exception) -> Outcome:
    """The outcome of a burst that has raised this."""
    return Outcome("refused" if isinstance(error, InputError) else "failed", " ".join(describe_failure(error).split()))


def _restore(job: Job, overwrite: bool) -> Outcome:
    # Each part of a split recording would have to look at the files of all.
    sources = "" if job.plan else sources_digest(job)
    if sources and is_as_made(Path(job.output or ""), sources):
        return Outcome("found")
    standing = standing_of(job, overwrite=overwrite)
    if standing.faults:
        raise InputError(*standing.faults)
    if not standing.done:
        _finish(job, standing)
    if sources and not standing.is_doubtful:
        note_as_made(job.outputs(standing.survey.outline), sources)
    return Outcome("found" if standing.done else "restored")


def _finish(job: Job, standing: Standing) -> None:
    for path in job.step_outputs:
        remove_drafts(path)
    note = note_of(Path(job.output or ""), "unfinished")
    if job.step_outputs:
        note.write_text(standing.digest)
    signer = Signer(job, standing.survey, standing.digest)
    job.finish(signer.read, overwrite=True, sign=signer.sign)
    note.unlink(missing_ok=True)

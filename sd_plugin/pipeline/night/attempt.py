"""One burst of a night, here or on a cluster's worker: at most once, and never fatal to the others."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import filelock
from joblib.externals.loky.process_executor import TerminatedWorkerError

from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.standing import LOCKS, standing_of, unfinished_note
from sd_plugin.support.atomic import remove_drafts
from sd_plugin.support.errors import InputError, describe_failure, warnings_about

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What became of a burst: its status, the cause if it was refused or has failed, and its warnings."""

    status: Literal["restored", "found", "busy", "refused", "failed"]
    cause: str = ""
    warnings: tuple[str, ...] = ()


def lock_for(path: Path, *, wait: bool) -> filelock.BaseFileLock:
    """The lock on an output. The system releases it when its holder dies."""
    folder = path.parent / LOCKS
    folder.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(folder / f"{path.name[:200]}.lock", timeout=-1 if wait else 0)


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
    standing = standing_of(job, overwrite=overwrite)
    if standing.faults:
        raise InputError(*standing.faults)
    if standing.done:
        return Outcome("found")
    for path in job.outputs(standing.survey.outline):
        remove_drafts(path)
    note = unfinished_note(Path(job.output or ""))
    if job.step_outputs:
        note.write_text(standing.digest)
    job.finish(standing.survey.read, overwrite=True, digest=standing.digest)
    note.unlink(missing_ok=True)
    return Outcome("restored")

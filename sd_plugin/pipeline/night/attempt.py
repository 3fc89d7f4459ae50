"""One burst of a night, here or on a cluster's worker: at most once, and never fatal to the others."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import filelock
from joblib.externals.loky.process_executor import TerminatedWorkerError

from sd_plugin.atomic import remove_drafts
from sd_plugin.errors import InputError, describe_failure, warnings_about
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.plan import burst_state

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What became of a burst, and for a failure its cause."""

    status: Literal["restored", "found", "busy", "failed"]
    cause: str = ""


def lock_for(path: Path, *, wait: bool) -> filelock.BaseFileLock:
    """The lock on an output. The system releases it when its holder dies."""
    folder = path.parent / ".sd-plugin-locks"
    folder.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(folder / f"{path.name[:200]}.lock", timeout=-1 if wait else 0, poll_interval=0.2)


def do_burst(job: Job, overwrite: bool, wait: bool) -> Outcome:
    """Restore a burst unless it is done. If another run has it, `wait` for that, or else report it busy."""
    try:
        with lock_for(Path(job.output or ""), wait=wait), warnings_about(job.name):
            try:
                return _restore(job, overwrite)
            except TerminatedWorkerError:
                _log.warning("%s: a worker died; starting this burst again", job.name)
                return _restore(job, overwrite)
    except filelock.Timeout:
        return Outcome("busy")
    except Exception as error:  # a plugin's step can fail in any way, and the night must go on
        _log.debug("%s failed", job.name, exc_info=True)
        return Outcome("failed", " ".join(describe_failure(error).split()))


def _restore(job: Job, overwrite: bool) -> Outcome:
    state = burst_state(job, overwrite=overwrite)
    if state.faults:
        raise InputError(*state.faults)
    if state.done:
        return Outcome("found")
    for path in job.outputs(state.survey):
        remove_drafts(path)
    job.finish(state.survey.read, overwrite=True, digest=state.digest)
    return Outcome("restored")

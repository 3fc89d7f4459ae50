"""Where a burst of a night stands: done, still to do, or at fault."""

import os
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from sd_plugin.data import cards
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.digest import digest
from sd_plugin.pipeline.night.earlier import correction_since
from sd_plugin.reading.frames.names import files_behind
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import silenced, warn

#: The folder of a night's locks and notes, beside its outputs.
LOCKS = ".sd-plugin-locks"


def open_recording(source: Any) -> Recording:
    """`Recording.open`, which remembers the last few recordings for as long as their files stay the same."""
    names = tuple(source) if isinstance(source, list | tuple) else (source,)
    if not all(isinstance(name, str) for name in names):
        return Recording.open(source)
    try:
        versions = tuple((file, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files_behind(names))
    except OSError:
        return Recording.open(source)
    return _remembered(names, versions)


@lru_cache(maxsize=4)
def _remembered(names: tuple[str, ...], versions: tuple[Any, ...]) -> Recording:
    return Recording.open(list(names))


@dataclass(frozen=True)
class Standing:
    """Where a burst stands.

    Attributes
    ----------
    survey : Survey
        What its headers say.
    digest : str
        Of its inputs and parameters; empty if it has faults.
    done : bool
        Whether all its outputs exist and were made from those.
    faults : list of str
        Why it cannot be done.
    """

    survey: Survey
    digest: str = ""
    done: bool = False
    faults: list[str] = field(default_factory=list)


def standing_of(job: Job, *, overwrite: bool) -> Standing:
    """Look at a burst's headers and outputs."""
    survey = job.survey(open_recording if job.options.frame_range else Recording.open)
    output = Path(job.output or "")
    current = "" if survey.faults else digest(job, survey)
    outputs = job.outputs(survey.outline)
    stamp = stamp_of(output)
    overwrite = overwrite or job.overwrite
    if stamp and stamp != current and not (overwrite and current) and (change := correction_since(job, survey)):
        warn(f"{output} is from version 0.1.0 and is kept, but {change}; --overwrite redoes it where it can")
        return Standing(survey, stamp, done=True)
    if survey.faults:
        return Standing(survey, faults=survey.faults)
    # The files that steps write have no digest. The main output vouches for them, or else the note of a stopped run.
    note = unfinished_note(output)
    foreign = set(job.step_outputs)
    begun = note.read_text(errors="replace") if note.exists() else None
    vouched = current == (stamp if begun is None else begun)
    other = [
        path
        for path in outputs
        if os.path.lexists(path) and not (vouched if path in foreign else stamp_of(path) == current)
    ]
    if not other and begun is None and all(path.exists() for path in outputs):
        return Standing(survey, current, done=True)
    faults = job.output_faults(survey, overwrite=True)
    if other and not overwrite:
        named = f"{other[-1]} (and {len(other) - 1} more)" if len(other) > 1 else other[-1]
        faults.append(f"{named}: was made with other inputs or parameters, or is damaged; --overwrite replaces it")
    return Standing(survey, current, faults=faults)


def unfinished_note(output: Path) -> Path:
    """The file that holds a burst's digest while its steps are writing files of their own."""
    return output.parent / LOCKS / f"{output.name[:200]}.unfinished"


def stamp_of(path: Path) -> str | None:
    """The digest in an output, if the file is whole."""
    try:
        with silenced(AstropyWarning), fits.open(path) as hdus:
            last = hdus[-1].fileinfo()
            whole = path.suffix == ".gz" or last["datLoc"] + last["datSpan"] == path.stat().st_size
            return hdus[0].header.get(cards.SDPRINT) if whole else None
    except Exception:  # whatever is wrong with it, it is not a finished output
        return None

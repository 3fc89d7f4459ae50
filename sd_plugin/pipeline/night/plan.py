"""The bursts of a night, and what stands in the way of each."""

import os
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.errors import InputError
from sd_plugin.options.place import Place
from sd_plugin.paths import files_behind, matches, natural_key, stem
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.digest import digest
from sd_plugin.reading.series import Series
from sd_plugin.reading.survey import Survey

SUMMARY, REPORT = "summary.ecsv", "report.html"


def night_jobs(pipeline: Declaration) -> list[Job]:
    """A job for each burst, with absolute paths. A pipeline that is no night has one."""
    base = pipeline.base.absolute()
    if pipeline.output is None:
        raise InputError("output: is missing; name the file to write")
    places = [Place(base)]
    if pipeline.bursts:
        resolved = Place(base).resolve(pipeline.bursts)
        found = sorted({path for pattern in resolved for path in matches(pattern)}, key=natural_key)
        if not found:
            raise InputError(f"bursts: nothing matches {', '.join(resolved)}")
        places = [Place(base, str(path), stem(path)) for path in found]
        # A pattern such as * also matches what an earlier run wrote.
        written = {pipeline.job(each).output for each in places}
        made = written | {parent for each in places for parent in _outside(pipeline.job(each), Path(str(each.burst)))}
        made |= {path for path in found if path.name in (SUMMARY, REPORT)}
        places = [each for each in places if Path(str(each.burst)) not in made] or places
    jobs = [job for place in places for job in _split(pipeline, place)]
    if shared := [str(path) for path, count in Counter(job.output for job in jobs).items() if count > 1]:
        raise InputError(f"output: several bursts would be written to {shared[0]}; their names must differ")
    return jobs


def _outside(job: Job, burst: Path) -> list[Path]:
    """The folders that hold a job's output, unless that is written into the burst's own."""
    return [] if job.output is None or job.output.is_relative_to(burst) else list(job.output.parents)


def _split(pipeline: Declaration, place: Place) -> list[Job]:
    whole, length = pipeline.job(place), pipeline.frames_per_burst
    if not length:
        return [replace(whole, name=whole.name or stem(str(whole.output)))]
    try:
        numbers = range(len(open_series(whole.options.files or ())))[slice(*whole.options.frame_range or [None])]
    except InputError:
        return [whole]  # it fails with that fault, and the other series go on
    jobs = []
    for index, start in enumerate(numbers[::length]):
        name = f"{place.name or 'burst'}_{index:04d}"
        options = replace(whole.options, frame_range=(start, min(start + length, numbers.stop)))
        jobs.append(replace(whole, options=options, name=name, output=pipeline.job(replace(place, name=name)).output))
    return jobs or [whole]


def open_series(source: Any) -> Series:
    """`Series.open`, which remembers the last few series for as long as their files stay the same."""
    names = tuple(source) if isinstance(source, list | tuple) else (source,)
    if not all(isinstance(name, str) for name in names):
        return Series.open(source)
    try:
        state = tuple((file, (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files_behind(names))
    except OSError:
        return Series.open(source)
    return _remembered(names, state)


@lru_cache(maxsize=4)
def _remembered(names: tuple[str, ...], state: tuple[Any, ...]) -> Series:
    return Series.open(list(names))


@dataclass(frozen=True)
class State:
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


def burst_state(job: Job, *, overwrite: bool) -> State:
    """Look at a burst's headers and outputs. The outputs themselves are all the state that a night has."""
    survey = job.survey(open_series if job.options.frame_range else Series.open)
    if survey.faults:
        return State(survey, faults=survey.faults)
    current, outputs = digest(job, survey), job.outputs(survey)
    other = [path for path in outputs if os.path.lexists(path) and _stamp(path) != current]
    if not other and all(path.exists() for path in outputs):
        return State(survey, current, done=True)
    faults = job.output_faults(survey, overwrite=True)
    if not overwrite:
        cause = "was made with other inputs or parameters, or is damaged; give --overwrite to replace it"
        faults += [f"{path}: {cause}" for path in other]
    return State(survey, current, faults=faults)


def night_faults(pipeline: Declaration) -> list[str]:
    """Every burst's faults, each with the burst's name."""
    return [f"{job.name}: {fault}" for job in night_jobs(pipeline) for fault in burst_state(job, overwrite=True).faults]


def _stamp(path: Path) -> str | None:
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
            last = hdus[-1].fileinfo()
            whole = path.suffix == ".gz" or last["datLoc"] + last["datSpan"] == path.stat().st_size
            return hdus[0].header.get(cards.SDPRINT) if whole else None
    except Exception:  # whatever is wrong with it, it is not a finished output
        return None

"""The bursts of a night."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.standing import open_recording, standing_of
from sd_plugin.reading.frames.formats import frames_stem
from sd_plugin.support.errors import InputError
from sd_plugin.support.paths import matches, natural_key, stem

SUMMARY = "summary.ecsv"
REPORT = "report.html"


def night_jobs(pipeline: Declaration) -> list[Job]:
    """A job for each burst, with absolute paths. A pipeline that is no night has one."""
    base = pipeline.base.absolute()
    if pipeline.output is None:
        raise InputError("output: is missing; name the file to write")
    places = [Place(base)]
    if pipeline.bursts:
        resolved = Place(base).resolve(pipeline.bursts)
        pairs = zip(resolved, (str(each).endswith("/") for each in pipeline.bursts), strict=True)
        matched = {path for pattern, folders in pairs for path in matches(pattern) if path.is_dir() or not folders}
        found = sorted(matched, key=natural_key)
        if not found:
            raise InputError(f"bursts: nothing matches {', '.join(resolved)}")
        places = [Place(base, str(path), frames_stem(path)) for path in found]
        # A pattern such as * also matches what an earlier run wrote.
        written = {pipeline.job(each).output for each in places}
        made = written | {parent for each in places for parent in _outside(pipeline.job(each), Path(str(each.burst)))}
        made |= {path for path in found if path.name in (SUMMARY, REPORT)}
        if series := pipeline.series:
            made |= {path for path in found if path == series.movie or _is_part_of(path, series.output)}
        places = [each for each in places if Path(str(each.burst)) not in made] or places
    jobs = [job for place in places for job in _split(pipeline, place)]
    if shared := [str(path) for path, count in Counter(job.output for job in jobs).items() if count > 1]:
        raise InputError(f"output: several bursts would be written to {shared[0]}; their names must differ")
    return jobs


def _is_part_of(path: Path, output: Path | None) -> bool:
    return output is not None and path.parent == output.parent and path.name.startswith(f"{stem(output)}.")


def _outside(job: Job, burst: Path) -> list[Path]:
    """The folders that hold a job's output, unless that is written into the burst's own."""
    return [] if job.output is None or job.output.is_relative_to(burst) else list(job.output.parents)


def _split(pipeline: Declaration, place: Place) -> list[Job]:
    whole = pipeline.job(place)
    length = pipeline.frames_per_burst
    if not length:
        return [replace(whole, name=whole.name or stem(str(whole.output)))]
    try:
        numbers = range(len(open_recording(whole.options.files or ())))[slice(*whole.options.frame_range or [None])]
    except InputError:
        return [whole]  # it fails with that fault, and the other recordings go on
    jobs = []
    for index, start in enumerate(numbers[::length]):
        name = f"{place.name or 'burst'}_{index:04d}"
        options = replace(whole.options, frame_range=(start, min(start + length, numbers.stop)))
        jobs.append(replace(whole, options=options, name=name, output=pipeline.job(replace(place, name=name)).output))
    return jobs or [whole]


def night_faults(pipeline: Declaration) -> list[str]:
    """Every burst's faults, each with the burst's name."""
    return [f"{job.name}: {fault}" for job in night_jobs(pipeline) for fault in standing_of(job, overwrite=True).faults]

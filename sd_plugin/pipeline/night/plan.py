"""The bursts of a night."""

import uuid
from collections import Counter
from dataclasses import replace
from pathlib import Path

from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.finished import finished_without_frames, recording_name
from sd_plugin.pipeline.night.standing import open_recording, standing_of
from sd_plugin.reading.frames.formats import frames_stem
from sd_plugin.support.errors import InputError
from sd_plugin.support.paths import matches, natural_key, stem

SUMMARY = "summary.ecsv"
REPORT = "report.html"


def night_jobs(pipeline: Declaration, *, may_be_empty: bool = False) -> list[Job]:
    """A job for each burst, with absolute paths. A pipeline that is no night has one."""
    if pipeline.output is None:
        raise InputError("output: is missing; name the file to write")
    base = Place(pipeline.base.absolute())
    matched, fresh = _matches(pipeline, base) if pipeline.bursts else ([base], [base])
    jobs = [job for place in fresh for job in _split(pipeline, place)]
    if finished := finished_without_frames(pipeline, jobs):
        origins = {recording_name(job.name) for job in finished} if pipeline.frames_per_burst else set()
        unsplit = [job for job in jobs if not job.plan and (job.name or "burst") in origins]
        jobs = sorted([*(job for job in jobs if job not in unsplit), *finished], key=lambda job: natural_key(job.name))
    if not jobs and not may_be_empty:
        if not matched:
            raise InputError(f"bursts: nothing matches {', '.join(base.resolve(pipeline.bursts))}")
        jobs = [job for place in matched for job in _split(pipeline, place)]
    if shared := [str(path) for path, count in Counter(job.output for job in jobs).items() if count > 1]:
        raise InputError(f"output: several bursts would be written to {shared[0]}; their names must differ")
    return jobs


def _matches(pipeline: Declaration, base: Place) -> tuple[list[Place], list[Place]]:
    """What the patterns match; and the same without what an earlier run wrote, which one such as * matches too."""
    pairs = zip(base.resolve(pipeline.bursts), (str(each).endswith("/") for each in pipeline.bursts), strict=True)
    found = {path for pattern, folders in pairs for path in matches(pattern) if path.is_dir() or not folders}
    places = {path: replace(base, burst=str(path), name=frames_stem(path)) for path in sorted(found, key=natural_key)}
    jobs = {path: pipeline.job(place) for path, place in places.items()}
    made = {each for path, job in jobs.items() for each in (job.output, *_outside(job, path))}
    made |= {path for path in found if path.name in (SUMMARY, REPORT)}
    if series := pipeline.series:
        made |= {path for path in found if path == series.movie or _is_part_of(path, series.output)}
    return list(places.values()), [place for path, place in places.items() if path not in made]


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
    plan = uuid.uuid4().hex
    try:
        recording = open_recording(whole.options.files or (), plan).one_camera(whole.options.wavelength)
        numbers = range(len(recording))[slice(*whole.options.frame_range or [None])]
    except InputError:
        return [whole]  # it fails with that fault, and the other recordings go on
    jobs = []
    for index, start in enumerate(numbers[::length]):
        name = f"{place.name or 'burst'}_{index:04d}"
        options = replace(whole.options, frame_range=(start, min(start + length, numbers.stop)))
        jobs.append(
            replace(whole, options=options, name=name, plan=plan, output=pipeline.job(replace(place, name=name)).output)
        )
    return jobs or [whole]


def night_faults(pipeline: Declaration) -> list[str]:
    """Every burst's faults, each with the burst's name."""
    return [f"{job.name}: {fault}" for job in night_jobs(pipeline) for fault in standing_of(job, overwrite=True).faults]

"""The bursts of a night."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.finished import finished_without_frames, recording_name
from sd_plugin.pipeline.night.splitting import split
from sd_plugin.pipeline.night.standing import standing_of
from sd_plugin.reading.frames.formats import frames_stem
from sd_plugin.support.errors import InputError
from sd_plugin.support.files.paths import matches, natural_key, stem

SUMMARY = "summary.ecsv"
REPORT = "report.html"


def night_jobs(pipeline: Declaration, *, live: bool = False) -> list[Job]:
    """A job for each burst, with absolute paths. A pipeline that is no night has one.

    While a night is `live`, it may have no burst yet, and bursts whose names clash do not stop it.
    """
    if pipeline.output is None:
        raise InputError("output: is missing; name the file to write")
    base = Place(pipeline.base.absolute())
    matched, fresh = _matches(pipeline, base) if pipeline.bursts else ([base], [base])
    jobs = [job for place in fresh for job in split(pipeline, place)]
    if finished := finished_without_frames(pipeline, jobs):
        origins = {recording_name(job.name) for job in finished} if pipeline.frames_per_burst else set()
        unsplit = [job for job in jobs if not job.plan and job.name in origins]
        jobs = sorted([*(job for job in jobs if job not in unsplit), *finished], key=lambda job: natural_key(job.name))
    if not jobs and not live:
        if not matched:
            raise InputError(f"bursts: nothing matches {', '.join(base.resolve(pipeline.bursts))}")
        jobs = [job for place in matched for job in split(pipeline, place)]
    if not live and (faults := clashes(jobs)):
        raise InputError(faults[0])
    return jobs


def clashes(jobs: Sequence[Job]) -> list[str]:
    """A fault for each output that several bursts would be written to."""
    shared = [path for path, count in Counter(job.output for job in jobs).items() if count > 1]
    return [f"output: several bursts would be written to {path}; their names must differ" for path in shared]


def _matches(pipeline: Declaration, base: Place) -> tuple[list[Place], list[Place]]:
    """What the patterns match; and the same without what an earlier run wrote, which one such as * matches too."""
    pairs = zip(base.resolve(pipeline.bursts), (str(each).endswith("/") for each in pipeline.bursts), strict=True)
    found = {path for pattern, folders in pairs for path in matches(pattern) if path.is_dir() or not folders}
    places = {path: replace(base, burst=str(path), name=frames_stem(path)) for path in sorted(found, key=natural_key)}
    jobs = {path: pipeline.job(place) for path, place in places.items()}
    made = {each for path, job in jobs.items() for each in (job.output, *_outside(job, path))}
    made |= {path for path in found if path.name in (SUMMARY, REPORT)}
    if series := pipeline.series:
        made |= {path for path in found if path == series.movie or is_part_of(path, series.output)}
    return list(places.values()), [place for path, place in places.items() if path not in made]


def is_part_of(path: Path, output: Path | None) -> bool:
    """Whether a file lies beside an output, and is named like it or like one of its parts."""
    return output is not None and path.parent == output.parent and path.name.startswith(f"{stem(output)}.")


def _outside(job: Job, burst: Path) -> list[Path]:
    """The folders that hold a job's output, unless that is written into the burst's own."""
    return [] if job.output is None or job.output.is_relative_to(burst) else list(job.output.parents)


def night_faults(pipeline: Declaration) -> list[str]:
    """Every burst's faults, each with the burst's name."""
    return [f"{job.name}: {fault}" for job in night_jobs(pipeline) for fault in standing_of(job, overwrite=True).faults]

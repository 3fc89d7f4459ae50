"""The bursts of a night that are finished, and whose raw files have since been removed."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sd_plugin.data import cards
from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.digest import origin_digest, setup_digest
from sd_plugin.pipeline.night.signature import MARK, header_of, names_in
from sd_plugin.reading.frames.formats import frames_stem
from sd_plugin.support.files.paths import stem


def finished_without_frames(pipeline: Declaration, jobs: Sequence[Job]) -> list[Job]:
    """A job for each output that none of `jobs` has, but whose name and header show it to be this night's."""
    if not pipeline.is_night or "{burst}" in str(pipeline.output):
        return []
    base = Place(pipeline.base.absolute())
    form = Path(pipeline.job(replace(base, name=MARK)).output or "")
    taken = {job.output for job in jobs}
    names = [name for name in names_in(form) if Path(str(form).replace(MARK, name)) not in taken]
    found = [job for name in names if (job := _job(pipeline, base, name))]
    stems = {stem(job.output or "") for job in [*found, *jobs]}
    return [job for job in found if _is_main_output(job, stems)]


def _is_main_output(job: Job, stems: set[str]) -> bool:
    """A linked object or a scan lies beside its burst's output, under that name with one more part."""
    header = header_of(output := Path(job.output or ""))
    name = stem(output)
    is_part = any(name[:place] in stems for place, letter in enumerate(name) if letter == ".")
    is_alike = header.get(cards.SDSETUP) in (None, setup_digest(job))
    is_ours = cards.SDPRINT in header and (is_alike or header.get(cards.SDORIGIN) == origin_digest(job))
    return is_ours and not is_part and cards.SDSERIES not in header


def recording_name(name: str) -> str:
    """The name of a split recording's burst without its number."""
    return re.sub(r"_\d{4,}$", "", name)


def _job(pipeline: Declaration, base: Place, name: str) -> Job | None:
    """That of a burst of this name, if a pattern would match it."""
    own = recording_name(name) if pipeline.frames_per_burst else name
    patterns = [Path(each) for each in base.resolve(list(pipeline.bursts))]
    fitting = [each for each in patterns if fnmatch.fnmatchcase(own, frames_stem(each))]
    if not fitting and (patterns or own != "burst"):
        return None
    place = replace(base, burst=str(fitting[0].with_name(own)), name=own) if fitting else base
    job = replace(pipeline.job(place), name=name, output=pipeline.job(replace(place, name=name)).output)
    return job if job.survey().outline is None else None

"""The digests by which a night knows its own outputs. Stored ones are compared with them, so the recipes are fixed."""

import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from sd_plugin import __version__
from sd_plugin.data.burst import Burst
from sd_plugin.options.values import plain
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.step import Step, recorded_parameters
from sd_plugin.reading.frames.names import files_behind
from sd_plugin.reading.survey import Survey
from sd_plugin.support.arrays import for_frames
from sd_plugin.support.files.checksums import file_checksum
from sd_plugin.support.files.paths import state_of

#: The options whose effect shows elsewhere in the recipe. Any other counts as it was written.
_SHOWN = """files frame_range trim file_numbers instrument diameter obscuration wavelength pixel_scale ao_modes
ao_efficiency r0 r0_wavelength r0_unit r0_timezone defocused linked scan scan_by discard f_ratio"""
_NAMING = "files file_numbers defocused linked scan"
#: What changes in the header of a cube that frames are added to.
_GROWING = re.compile("NAXIS3|CHECKSUM|DATASUM|DATE-END|DATE")


def digest(job: Job, survey: Survey) -> str:
    """A digest of all that a burst's result depends on.

    Files count by name, size and date, so a folder may be moved. r0 counts by value, so its log may grow.
    Parameters count only where they differ from the default, so a later release may add some. A step from
    a plugin file counts with that file's text.
    """
    files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns // 10**9) for path in job.sources(survey)]
    return _digest_of({"files": files} | _recipe(job, survey))


def content_digest(job: Job, survey: Survey, burst: Burst) -> str:
    """The same with the content of the files in the place of their sizes and dates. `burst` has just been read."""
    headers = [stack.header for recording in survey.recordings for stack in recording.stacks]
    texts = [str(card) for header in headers for card in header.cards if not _GROWING.fullmatch(card.keyword)]
    content = {
        "headers": zlib.crc32("".join(texts).encode()),
        "pixels": [for_frames(camera.data, lambda _, frame: zlib.crc32(frame.data)) for camera in burst.cameras],
        "files": [(path.name, file_checksum(path)) for path in job.step_sources if path.is_file()],
    }
    return _digest_of(content | _recipe(job, survey))


def setup_digest(job: Job) -> str:
    """A digest of the steps and the options, without what names a burst's files."""
    values = {key: getattr(job.options, key, value) for key, value in job.options.written.items()}
    values |= {"r0": "a log"} if isinstance(job.options.r0, Path) else {}
    given = {key: plain(_in_si(value)) for key, value in values.items() if key not in _NAMING.split()}
    return _digest_of({"input": given} | _steps(job))


def state_digest(files: Iterable[Path], *more: object) -> str:
    """A digest that changes when any of these files is touched, and with the version. No output holds it."""
    return _digest_of({"state": repr([__version__, *map(state_of, files), *more])})


def sources_digest(job: Job) -> str:
    """The `state_digest` of all that a job reads, with its options and steps. It opens no file."""
    logs = [job.options.r0] if isinstance(job.options.r0, Path) else []
    files = [*files_behind(job.frame_sources), *job.step_sources, *logs]
    return state_digest(files, plain(job.options.written), _steps(job), job.outputs(None))


def origin_digest(job: Job) -> str:
    """A digest of the way from the output to the folder of the bursts, which holds when both are moved."""
    return _digest_of({"way": os.path.relpath(job.origin, Path(job.output or "").parent) if job.origin else ""})


def frame_checksum(survey: Survey, number: int = 0) -> int:
    """Of a focused frame. It stays the same while a burst grows."""
    return zlib.crc32(survey.recordings[0].select(np.array([number])).read().data)


def _in_si(value: Any) -> Any:
    return [f"{each:.9g}" for each in np.ravel(value.si.value)] if isinstance(value, u.Quantity) else value


def _recipe(job: Job, survey: Survey) -> dict[str, Any]:
    burst: Any = survey.outline
    recipe = {
        "frames": [recording.frame_names for recording in survey.recordings],
        "optics": plain({key: _in_usual_unit(key, value) for key, value in vars(burst.optics).items()}),
        "channels": [
            plain([each.defocus, _in_usual_unit("wavelength", each.wavelength), each.instants])
            for each in burst.channels
        ],
        "r0": burst.estimate_r0 if burst.r0 is None else [f"{value:.6f}" for value in burst.r0.value],
    }
    recipe |= {key: plain(value) for key, value in job.options.written.items() if key not in _SHOWN.split()}
    if burst.seeing.unknown and burst.estimate_r0:
        recipe["r0"] = "unknown"
    if burst.scans:
        recipe["states"] = [[plain(each.states), each.frame_states.tolist()] for each in burst.scans]
    return recipe | _steps(job)


def _steps(job: Job) -> dict[str, Any]:
    steps = {"steps": [[type(step).__name__, changed_parameters(step)] for _, step in job.steps]}
    code = [step._code_digest for _, step in job.steps if step._code_digest]
    return steps | ({"plugin files": code} if code else {})


def _digest_of(recipe: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:32]


def changed_parameters(step: Step, values: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Those of a step's parameters, or of other `values` for them, that differ from the defaults."""
    declared = step.parameters()
    values = recorded_parameters(step) if values is None else values
    changed = {key: value for key, value in values.items() if key in declared and value != plain(declared[key].default)}
    return changed | {key: "files" for key in changed if declared[key].kind_object.names_files}


def _in_usual_unit(name: str, value: Any) -> Any:
    """So that 100 cm has the digest of 1 m."""
    unit = {"diameter": "m", "wavelength": "nm", "pixel_scale": "arcsec"}.get(name)
    return value.to(unit).round(9) if unit else value

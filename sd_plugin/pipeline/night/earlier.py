"""Outputs of earlier versions, which read some headers and logs wrongly, and so gave some bursts another digest."""

import json
import re
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin import __version__
from sd_plugin.data import cards
from sd_plugin.data.header import card_text
from sd_plugin.data.times import parse_time
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.digest import changed_parameters, setup_digest
from sd_plugin.products.restored import RestoredImage
from sd_plugin.reading.frames.names import files_behind
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.survey import Survey
from sd_plugin.reading.turns import cameras_of

_NEW_SOURCES = ("the preset SST",)  # it used to be chosen only by name


def correction_since(job: Job, survey: Survey) -> str:
    """What is read otherwise now than when an earlier version made the job's output from the same files and parameters.

    It is empty if the output is not such a one. The caller has seen that it is a whole output of a night.
    """
    header = fits.getheader(output := Path(job.output or ""))
    versions = {header[key.replace("PRLIB", "PRVER")] for key in header["PRLIB*A"] if header[key] == "sd_plugin"}
    if header["NAXIS"] != 2 or (cards.SDSETUP in header and versions <= {__version__}):
        return ""
    old = RestoredImage.from_file(output)
    sources = job.sources(survey) or files_behind(job.options.files)
    if not sources or max(path.stat().st_mtime for path in sources) > output.stat().st_mtime:
        return ""
    if cards.SDSETUP in header:
        return "this version reads its files differently" if _has_same_input(job, survey, old) else ""
    if not _has_same_steps(job, old):
        return ""
    if (burst := survey.outline) is None or survey.faults:
        return f"its input is now refused ({survey.faults[0]})"
    if old.frames is None:  # a corrected image, which has only a header to go by
        stored = old.meta.get(cards.ATMOS_R0)
        moved = stored and burst.r0 is not None and abs(burst.r0[0].value - stored) > 2e-6
        return "r0 is now read differently" if moved and not isinstance(job.options.r0, u.Quantity) else ""
    if sorted(old.frames["NAME"]) != sorted([*burst.names, *(name for name, _ in burst.dropped)]):
        return "it now takes only one of the two cameras in its files" if _mixed_cameras(job) else ""
    used = old.frames[[name in burst.names for name in old.frames["NAME"]] & (old.frames["STATUS"] == "used")]
    places = [burst.names.index(name) for name in used["NAME"]]
    options = job.options
    times = np.array([parse_time(str(text)) for text in used["TIME"]], float)
    times_differ = burst.times is not None and not np.allclose(times, burst.times[places], rtol=0, atol=2e-6)
    r0_differs = burst.r0 is not None and not np.allclose(np.ma.filled(used["R0"], 0), burst.r0.value[places], 0, 2e-6)
    scale_differs = abs(burst.optics.cutoff - old.meta[cards.SDCUTOFF]) > 2e-6
    # What the user has given was never misread, so a difference there is a change of the pipeline.
    if (times_differ and (options.start or options.cadence is not None)) or (
        r0_differs and isinstance(options.r0, u.Quantity)
    ):
        return ""
    by_preset = "ao_modes" in survey.facts and survey.facts["ao_modes"].source in _NEW_SOURCES
    by_date = burst.optics.ao_modes == 37 and "preset" in survey.facts["ao_modes"].source
    differences = {
        "times": times_differ,
        "r0": r0_differs,
        "optics": scale_differs and None in (options.pixel_scale, options.wavelength, options.diameter),
        "number of corrected modes": by_date or by_preset,
    }
    named = [name for name, differs in differences.items() if differs]
    return f"this version reads its {' and '.join(named)} differently" if named else ""


def _has_same_input(job: Job, survey: Survey, old: RestoredImage) -> bool:
    """Whether the parameters, the r0 log and the names of the focused files are those that it was made with."""
    log = job.options.r0
    is_log_newer = (
        isinstance(log, Path) and log.exists() and log.stat().st_mtime > Path(job.output or "").stat().st_mtime
    )
    if old.meta[cards.SDSETUP] != setup_digest(job) or old.frames is None or is_log_newer:
        return False
    if not survey.recordings:
        return True
    dropped = [name for name, _ in survey.outline.dropped] if survey.outline else []
    names = [card_text(name) for name in (*survey.recordings[0].frame_names, *dropped)], old.frames["NAME"]
    now, then = ({re.sub(r" frame \d+$", "", str(name)) for name in each} for each in names)
    return now == then


def _mixed_cameras(job: Job) -> bool:
    return bool(cameras_of(Recording.open(job.options.files).stacks))


def _has_same_steps(job: Job, old: RestoredImage) -> bool:
    """A step that had nothing to do left no record."""
    header = old.meta
    steps = {type(step).__name__: step for _, step in job.steps}
    numbers = [int(match[1]) for key in header if (match := re.fullmatch(r"PRLIB(\d+)A", key))]
    ours = [number for number in numbers if header[cards.PRLIB.numbered(number)] == "sd_plugin"]
    recorded = {header[cards.PRPROC.numbered(n)]: json.loads(header[cards.PRPARA.numbered(n)]) for n in ours}
    return bool(ours) and all(
        name in steps and changed_parameters(steps[name], values) == changed_parameters(steps[name])
        for name, values in recorded.items()
    )

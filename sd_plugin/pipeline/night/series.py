"""A night's series, which is made anew only when its bursts or its steps have changed."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.data.series import RestoredSeries
from sd_plugin.pipeline.night.attempt import Outcome, failure, lock_for
from sd_plugin.pipeline.night.digest import changed_parameters
from sd_plugin.pipeline.night.standing import stamp_of
from sd_plugin.pipeline.series import SeriesJob
from sd_plugin.pipeline.step import path_parameters
from sd_plugin.reading.frames.names import files_behind
from sd_plugin.report.movie import write_movie
from sd_plugin.report.movie_formats import movie_faults
from sd_plugin.support.errors import InputError, warnings_about
from sd_plugin.support.outputs import output_faults
from sd_plugin.support.paths import beside

_log = logging.getLogger(__name__)

_COMPANIONS = 99


def do_series(job: SeriesJob, images: Sequence[Path], *, overwrite: bool) -> Outcome:
    """Make the series of a night's restored images unless it is done. A failure does not end the night."""
    assert job.output is not None
    with warnings_about("series") as said:
        try:
            with lock_for(job.output, wait=True):
                outcome = _make(job, job.output, images, overwrite)
        except Exception as error:  # a plugin's step can fail in any way, and the report is still to be written
            _log.debug("the series failed", exc_info=True)
            outcome = failure(error)
    return replace(outcome, warnings=tuple(said))


def series_faults(job: SeriesJob, *, overwrite: bool) -> list[str]:
    """Why a night's series could not be written, as far as that shows before the night."""
    faults = movie_faults(job.movie) if job.movie else []
    return faults + output_faults(job.outputs([]), overwrite=overwrite or _is_a_nights(job.output))


def _make(job: SeriesJob, output: Path, images: Sequence[Path], overwrite: bool) -> Outcome:
    digest = _digest(job, images)
    if stamp_of(output) == digest and all(stamp_of(path) == digest for path in _parts(output)):
        if job.movie and not job.movie.exists():
            write_movie(RestoredSeries.from_file(output), job.movie, overwrite=False)
        return Outcome("found")
    if faults := series_faults(job, overwrite=overwrite):
        raise InputError(*faults)
    if job.movie:  # a run that is stopped before the new one is made must not leave the old
        job.movie.unlink(missing_ok=True)
    job.run(list(images), overwrite=True, digest=digest)
    return Outcome("restored")


def _parts(output: Path) -> list[Path]:
    header = fits.getheader(output)
    keys = [cards.SDPART.numbered(number) for number in range(1, _COMPANIONS + 1)]
    return [beside(output, header[key]) for key in keys if key in header]


def _is_a_nights(path: Path | None) -> bool:
    """A night may replace its own series, whole or cut short, but no other file."""
    try:
        header = fits.getheader(path)
    except (OSError, ValueError):
        return False
    return cards.SDSERIES in header and cards.SDPRINT in header


def _digest(job: SeriesJob, images: Sequence[Path]) -> str:
    """Stored series are compared with it, so its recipe is fixed."""
    files = [path for _, step in job.steps for path in files_behind([*path_parameters(step).values()])]
    recipe = {
        "images": [(path.name, fits.getval(path, cards.SDPRINT)) for path in images],
        "steps": [[type(step).__name__, changed_parameters(step), step._code_digest] for _, step in job.steps],
        "files": [(path.name, path.stat().st_size, path.stat().st_mtime_ns // 10**9) for path in files],
        "times": [job.start, job.cadence],
    }
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:32]

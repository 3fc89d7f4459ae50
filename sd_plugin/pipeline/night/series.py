"""A night's series, which is made anew only when its bursts or its steps have changed."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.data.header import card_text
from sd_plugin.pipeline.night.attempt import Outcome, failure, lock_for
from sd_plugin.pipeline.night.digest import changed_parameters
from sd_plugin.pipeline.night.signature import header_of, note_of, stamp_of
from sd_plugin.pipeline.series import SeriesJob
from sd_plugin.pipeline.step import path_parameters
from sd_plugin.products.stokes import open_series
from sd_plugin.reading.frames.names import files_behind
from sd_plugin.report.movie import write_movie
from sd_plugin.report.movie_formats import View, movie_faults
from sd_plugin.report.summary import Entry
from sd_plugin.support.errors import InputError, some_of, warnings_about
from sd_plugin.support.files.outputs import output_faults
from sd_plugin.support.files.paths import beside

_log = logging.getLogger(__name__)

_COMPANIONS = 99


def do_series(job: SeriesJob, bursts: Sequence[Entry], *, overwrite: bool) -> Outcome:
    """Make the series of a night's restored bursts unless it is done. A failure does not end the night."""
    assert job.output is not None
    with warnings_about("series") as said:
        try:
            with lock_for(job.output, wait=True):
                outcome = _make(job, job.output, bursts, overwrite)
        except Exception as error:  # a plugin's step can fail in any way, and the report is still to be written
            _log.debug("the series failed", exc_info=True)
            outcome = failure(error)
    return replace(outcome, warnings=tuple(said))


def series_faults(job: SeriesJob, *, overwrite: bool) -> list[str]:
    """Why a night's series could not be written, as far as that shows before the night."""
    faults = output_faults(replace(job, movie=None).outputs([]), overwrite=overwrite or _is_a_nights(job.output))
    if job.movie:
        faults += movie_faults(job.movie) + output_faults(
            [job.movie], overwrite=overwrite or bool(_shown_in(job.movie))
        )
    return faults


def _make(job: SeriesJob, output: Path, bursts: Sequence[Entry], overwrite: bool) -> Outcome:
    images = [each.output for each in bursts if not each.cause]
    digest = _digest(job, images)
    done = stamp_of(output) == digest and all(stamp_of(path) == digest for path in _parts(output))
    if not done:
        if not overwrite and stamp_of(output) and (lost := _failed_since(output, bursts)):
            raise InputError(
                f"{output} is kept, since a new one would lack {some_of(lost, 5)}; --overwrite makes it so"
            )
        beats = [number for number, each in enumerate(bursts) if not each.cause]
        replace(job, movie=None).run(images, overwrite=overwrite or _is_a_nights(output), digest=digest, beats=beats)
    shown = digest if job.view == View() else f"{digest} {json.dumps(job.view)}"
    if job.movie and _shown_in(job.movie) != shown:
        write_movie(open_series(output), job.movie, job.view, overwrite=True)
        note_of(job.movie, "shows").parent.mkdir(exist_ok=True)
        note_of(job.movie, "shows").write_text(f"{_content_digest(job.movie)} {shown}")
    return Outcome("found" if done else "restored")


def _failed_since(output: Path, bursts: Sequence[Entry]) -> list[str]:
    """The bursts that an earlier series holds, but that have failed now."""
    held = set(fits.getdata(output, "SERIES")["NAME"])
    return [each.name for each in bursts if each.cause and card_text(each.output.name) in held]


def _shown_in(movie: Path) -> str:
    """The digest of the series that a night has made this movie of, or nothing if it is another file."""
    try:
        content, _, digest = note_of(movie, "shows").read_text(errors="replace").partition(" ")
        return digest if content == _content_digest(movie) else ""
    except OSError:
        return ""


def _content_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parts(output: Path) -> list[Path]:
    header = fits.getheader(output)
    keys = [cards.SDPART.numbered(number) for number in range(1, _COMPANIONS + 1)]
    return [beside(output, header[key]) for key in keys if key in header]


def _is_a_nights(path: Path | None) -> bool:
    """A night may replace its own series, whole or cut short, but no other file."""
    header = header_of(Path(path or ""))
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

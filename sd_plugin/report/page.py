"""The self-contained HTML report of a night or of one burst."""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin import __version__
from sd_plugin.data import cards
from sd_plugin.data.provenance import recorded_warnings
from sd_plugin.mfbd.settings.fit import SCHEDULE
from sd_plugin.products.plotting import grey_range, pixel_in_arcsec, round_length
from sd_plugin.products.restored import RestoredImage
from sd_plugin.products.series import RestoredSeries
from sd_plugin.products.stokes import StokesCube, open_series
from sd_plugin.report import figures
from sd_plugin.report.movie import shown_planes, small_gif, usual_greys
from sd_plugin.report.movie_formats import View
from sd_plugin.report.series_figure import series_figure
from sd_plugin.report.stokes_figure import stokes_figure
from sd_plugin.report.summary import Entry, printable, summary_table
from sd_plugin.report.wording import description, needing_attention, target_of
from sd_plugin.support.arrays import Array
from sd_plugin.support.files.outputs import drafted
from sd_plugin.support.files.paths import beside

_TUNINGS = 4  # that are shown of a scan
_SHEET = 24  # images of a series that are shown side by side
_THUMBNAIL = 200  # pixels of each


def write_report(
    entries: Sequence[Entry],
    path: Path,
    *,
    series: Path | None = None,
    series_failure: str = "",
    latest: int | None = None,
) -> None:
    """Write the page. Each burst's picture is drawn as its turn comes, so that memory does not grow with them.

    With `latest`, only so many of the last bursts get pictures.
    """
    done = [(number, entry) for number, entry in enumerate(entries, start=1) if not entry.cause]
    pictured = dict(done[-latest:] if latest else done)
    summary = summary_table(entries)
    environment = jinja2.Environment(loader=jinja2.PackageLoader("sd_plugin.report", "."), autoescape=True)
    environment.filters["number"] = lambda value, scale, digits: (
        "" if np.ma.is_masked(value) or np.isnan(value) else f"{scale * value:.{digits}f}"
    )
    good = int(np.sum(summary["status"] != "failed"))
    overview = (
        _inline(figures.encoded(figures.night_figure(summary), "png"), "png") if len(entries) > 1 and good else None
    )
    parts = environment.get_template("report.html").generate(
        rows=summary,
        good=good,
        attention=needing_attention(entries, summary),
        misfits=(SCHEDULE.good_misfit, SCHEDULE.failed_misfit),
        overview=overview,
        bursts=_bursts(pictured),
        pictured=pictured,
        series=_series(series) if series else None,
        series_failure=series_failure,
        version=__version__,
    )
    with drafted(path) as draft, draft.open("w", encoding="utf-8") as page:
        page.writelines(parts)


def _series(path: Path) -> dict[str, Any]:
    series = open_series(path)
    flagged = series.table[series.table["FLAG"] != "ok"]
    return {
        "file": printable(str(path)),
        "summary": series.summary()[0].replace("RestoredSeries of", "It has").replace("+-", "±"),
        "scale": series.meta.get(cards.SDR0SCAL),
        "warnings": recorded_warnings(series.meta),
        "plots": _inline(figures.encoded(series_figure(series), "png"), "png"),
        "flagged": list(flagged["NAME", "FLAG"].iterrows()),
        "target": target_of(series.meta),
        "movie": _inline(small_gif(series), "gif"),
        "sheet": _contact_sheet(series),
        "stokes": _stokes(beside(path, "stokes")),
    }


def _contact_sheet(series: RestoredSeries) -> list[dict[str, Any]]:
    """Images from the sharpest to the least sharp. An older series has only their contrast to go by."""
    table = series.table
    sharpness = np.nan_to_num(table["SHARPNESS" if "SHARPNESS" in table.colnames else "CONTRAST"])
    ranked = np.argsort(-sharpness, kind="stable")
    planes = shown_planes(series, View())
    greys = usual_greys(planes)
    return [
        _picture(figures.middle_of(planes[number], _THUMBNAIL), greys, pixel_in_arcsec(series))
        | {"name": f"{rank + 1}. {table['NAME'][number]}"}
        for rank in np.unique(np.linspace(0, len(ranked) - 1, _SHEET).round().astype(int))
        for number in [ranked[rank]]
    ]


def _bursts(done: Mapping[int, Entry]) -> Iterator[dict[str, Any]]:
    worst = max([SCHEDULE.good_misfit, *(_worst_misfit(entry.output) for entry in done.values())])
    for number, entry in done.items():
        if fits.getval(entry.output, "NAXIS") != 2:  # a plugin's own product, which only has its row in the table
            continue
        image = RestoredImage.from_file(entry.output)
        pixel = pixel_in_arcsec(image)
        greys = grey_range(figures.middle_of(image.data))
        names = [image.meta[key] for key in image.meta if re.fullmatch(rf"{cards.SDSCAN[:-1]}\d+", key)]
        scans = [_scan(path, name, pixel) for name in names if (path := beside(entry.output, name)).exists()]
        figure = figures.burst_figure(image, [scan["states"] for scan in scans], worst)
        yield {
            "number": number,
            "name": printable(entry.name),
            "file": printable(str(entry.output)),
            "description": description(image.meta),
            "has_misfit": image.patches is not None and "MISFIT" in image.patches.colnames,
            "warnings": recorded_warnings(image.meta),
            "raw": None if image.raw is None else _picture(image.raw, greys, pixel),
            "restored": _picture(image.data, greys, pixel),
            "plots": _inline(figures.encoded(figure, "jpeg"), "jpeg"),
            "scans": scans,
            "stokes": _stokes(beside(entry.output, "stokes")),
            "errors": _error_terms(image),
            "sky": [dict(row) for row in image.tables.get("SKY", ())],
            "has_rings": "RINGS" in image.tables,
        }


def _stokes(path: Path) -> dict[str, Any] | None:
    """The picture and the cross-talk of a Stokes cube, if there is one."""
    if not path.exists() or cards.SDSTOKES not in fits.getheader(path):
        return None
    cube = StokesCube.from_file(path)
    return {
        "file": printable(str(path)),
        "plots": _inline(figures.encoded(stokes_figure(cube), "jpeg"), "jpeg"),
        "crosstalk": [dict(row) for row in cube.tables.get("CROSSTALK", ())],
    }


def _error_terms(image: RestoredImage) -> list[tuple[str, float]]:
    """Each source of the contrast's error that applies, in words and the largest first."""
    terms = [(str(row["MEANING"]), float(row["ERROR"])) for row in image.tables.get("ERRORS", ()) if row["ERROR"]]
    return sorted(terms, key=lambda term: -term[1])


def _worst_misfit(path: Path) -> float:
    """The top of the colour scale, which all bursts share."""
    with fits.open(path) as hdus:
        fitted = "PATCHES" in hdus and "MISFIT" in hdus["PATCHES"].columns.names
        return float(np.percentile(hdus["PATCHES"].data["MISFIT"], 98)) if fitted else 0


def _scan(path: Path, name: str, pixel: float | None) -> dict[str, Any]:
    """A cube's table, and pictures of the first state that is there in a few tunings."""
    with fits.open(path) as hdus:
        states = Table.read(hdus["STATES"], mask_invalid=False).copy()
        firsts = list({row["TUNING"]: row for row in states[states["FRAMES"] > 0][::-1]}.values())[::-1]
        tunings = []
        for row in (firsts[n] for n in np.unique(np.linspace(0, len(firsts) - 1, _TUNINGS).round().astype(int))):
            plane = hdus[0].section[int(row["TUNING"]), int(row["POLARISATION"])]
            tunings.append(_picture(plane, grey_range(figures.middle_of(plane)), pixel) | {"name": row["STATE"]})
        return {"name": name, "states": states, "tunings": tunings, "false": hdus[0].header.get(cards.SDFALPOL)}


def _picture(pixels: Array, greys: tuple[float, float], pixel: float | None) -> dict[str, Any]:
    """An image's middle, with a scale bar: its round length, and its width in per cent."""
    shown = figures.middle_of(pixels)
    span = shown.shape[1] * (pixel or 1)
    length = round_length(span / 3)
    return {
        "source": _inline(figures.grey_picture(shown, *greys), "jpeg"),
        "part": shown.shape != pixels.shape,
        "bar": f"{length:g}{'″' if pixel else ' pixels'}",
        "width": round(100 * length / span, 2),
    }


def _inline(picture: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"

"""The self-contained HTML report of a night or of one burst."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from sd_plugin import __version__
from sd_plugin.data import cards
from sd_plugin.data.provenance import recorded_warnings
from sd_plugin.data.restored import RestoredImage
from sd_plugin.report import figures
from sd_plugin.report.summary import Entry, printable, summary_table
from sd_plugin.writing.outputs import drafted


def write_report(entries: Sequence[Entry], path: Path) -> None:
    """Write the page. Each burst's picture is drawn as its turn comes, so that memory does not grow with them."""
    summary = summary_table(entries)
    environment = jinja2.Environment(loader=jinja2.PackageLoader("sd_plugin.report", "."), autoescape=True)
    environment.filters["number"] = lambda value, scale, digits: (
        "" if np.ma.is_masked(value) else f"{scale * value:.{digits}f}"
    )
    good = int(np.sum(summary["status"] == "ok"))
    overview = _inline(figures.night_figure(summary), "png") if len(entries) > 1 and good else None
    parts = environment.get_template("report.html").generate(
        rows=summary, good=good, overview=overview, bursts=_bursts(entries), version=__version__
    )
    with drafted(path) as draft, draft.open("w", encoding="utf-8") as page:
        page.writelines(parts)


def _bursts(entries: Sequence[Entry]) -> Iterator[dict[str, Any]]:
    for number, entry in enumerate(entries, start=1):
        if not entry.cause:
            image = RestoredImage.from_file(entry.output)
            keys = ("OBJECT", "TELESCOP", "INSTRUME", "WAVELNTH", cards.SDTAIL, cards.SDMODES, cards.SDPATCH)
            yield {
                "number": number,
                "name": printable(entry.name),
                "file": printable(str(entry.output)),
                "cards": {key: image.meta[key] for key in keys if key in image.meta},
                "warnings": recorded_warnings(image.meta),
                "picture": _inline(figures.burst_figure(image), "jpeg"),
            }


def _inline(figure: Any, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(figures.encoded(figure, kind)).decode()}"

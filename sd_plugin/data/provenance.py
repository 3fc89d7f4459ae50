"""SOLARNET's record of processing steps."""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.data.header import card_text

_WARNING = "sd-plugin warning: "
_REMARK = "sd-plugin: "


def record_step(
    header: fits.Header,
    kind: str,
    procedure: str,
    library: tuple[str, str],
    parameters: Mapping[str, Any],
) -> None:
    """Add a step after those that the header has. `library` is the name and version of its package."""
    n = 1 + max((int(match[1]) for key in header if (match := re.fullmatch(r"PRSTEP(\d+)", key))), default=0)
    values = {
        cards.PRSTEP: kind,
        cards.PRPROC: procedure,
        cards.PRPVER: library[1],
        cards.PRPARA: json.dumps(parameters),
    }
    for card, value in (values | {cards.PRLIB: library[0], cards.PRVER: library[1]}).items():
        card.put(header, value, n)


def record_warnings(header: fits.Header, warnings: Sequence[str]) -> None:
    """Keep warnings as ``HISTORY``."""
    for message in warnings:
        _add_history(header, _WARNING + message)


def record_remarks(header: fits.Header, remarks: Sequence[str]) -> None:
    """Keep as ``HISTORY`` what was changed, but needs no second look."""
    for remark in remarks:
        _add_history(header, _REMARK + remark)


def _add_history(header: fits.Header, text: str) -> None:
    """A line that goes on is indented."""
    for line in textwrap.wrap(card_text(text[:2000]), 70, subsequent_indent="  ", break_on_hyphens=False):
        header.add_history(line)


def recorded_warnings(header: fits.Header) -> list[str]:
    """What `record_warnings` has kept."""
    lines = "\n".join(map(str, header.get("HISTORY", ()))).replace("\n  ", " ").split("\n")
    return [line.removeprefix(_WARNING) for line in lines if line.startswith(_WARNING)]

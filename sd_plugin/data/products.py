"""The tables and headers that go with a restored image."""

import re

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.arrays import Array
from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.data.header import card_text, is_coordinate, set_wavelength
from sd_plugin.data.times import iso

_SHARED = re.compile(
    rf"PR(STEP|PROC|PVER|PARA|MODE|LIB|VER|BRA)\d+[A-Z]?|HISTORY|{cards.SDMAP[:-1]}\d+|{cards.SDR0ERR}"
)


def frame_table(burst: Burst, used: Array, *, with_dropped: bool) -> Table:
    """A row for each frame that was used, and then for each that was dropped."""
    rows = [
        (
            card_text(burst.names[number]),
            "" if burst.times is None else iso(burst.times[number], "microseconds"),
            np.nan if burst.r0 is None else burst.r0[number].to_value(u.m),
            "used",
        )
        for number in used
    ]
    rows += [(card_text(name), "", np.nan, card_text(reason)) for name, reason in burst.dropped if with_dropped]
    return Table(rows=rows, names=("NAME", "TIME", "R0", "STATUS"), units={"R0": u.m})


def linked_header(wide: fits.Header, own: fits.Header, wavelength: u.Quantity) -> fits.Header:
    """A linked object's own keywords, with the wide band's coordinates and record of processing."""

    def from_wide(key: str) -> bool:
        return is_coordinate(key) or bool(_SHARED.fullmatch(key))

    header = fits.Header([card for card in own.copy().cards if not from_wide(card.keyword)])
    header.extend([card for card in wide.copy().cards if from_wide(card.keyword)], bottom=True)
    set_wavelength(header, wavelength)
    return header

"""The tables and headers that go with a restored image."""

import re
import time

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.data.cameras import Channel, Scan
from sd_plugin.data.header import card_text, forget_place, is_coordinate, set_dates, set_wavelength
from sd_plugin.data.times import iso
from sd_plugin.optics.turbulence import CALMEST
from sd_plugin.support.arrays import Array

_OF_ONE_FRAME = re.compile(
    "FILENAME|FRAMENUM|FRAMEINC|FNUMSUM|TIMEOFFS|ANA_NSUM|AO_LOCK|VBIFRIED|(DATA|TRIM|BIAS|CCD|DET)SEC|[XY]ORGSUBF"
)
_SHARED = re.compile(
    rf"PR(STEP|PROC|PVER|PARA|MODE|LIB|VER|BRA)\d+[A-Z]?|HISTORY|{cards.SDMAP[:-1]}\d+|{cards.SDR0ERR}|{cards.SDQUICK}"
    r"|OBSGEO-[XYZ]|(HG|CR)L[NT]_OBS|DSUN_OBS|RSUN_REF"
)


def frame_table(burst: Burst, used: Array, gusts: Array, *, with_dropped: bool) -> Table:
    """A row for each frame that was used, and then for each that was dropped.

    `gusts` is by how much each frame's (D/r0)^(5/3) was found to exceed what its r0 says.
    """
    count = len(burst.data)
    r0 = seen = np.full(count, np.nan) if burst.r0 is None else burst.r0.to_value(u.m)
    if burst.r0 is not None:
        seen = r0 * np.maximum(1 + gusts / burst.optics.strength(burst.r0), CALMEST) ** (-3 / 5)
    clearness = np.ones(count) if burst.transparency is None else burst.transparency
    times = [""] * count if burst.times is None else [iso(each, "microseconds") for each in burst.times]
    rows = [(card_text(burst.names[n]), times[n], r0[n], "used", seen[n], clearness[n]) for n in used]
    if with_dropped:
        rows += [(card_text(name), "", np.nan, card_text(why), np.nan, np.nan) for name, why in burst.dropped]
    names = "NAME", "TIME", "R0", "STATUS", "R0_SEEN", "TRANSPARENCY"
    table = Table(rows=rows, names=names, units={"R0": u.m, "R0_SEEN": u.m})
    if (numbers := burst.frames.numbers) is not None and len(numbers) == count:
        table["NUMBER"] = np.pad(numbers[used], (0, len(rows) - len(used)), constant_values=-1)
    return table


def state_table(burst: Burst, scan: Scan) -> Table:
    """A row for each plane of a scan's cube. What has to be measured in the planes is still NaN."""
    rows = []
    for number, state in enumerate(scan.states):
        own = scan.instants[scan.frames_of(number)]
        time = iso(burst.times[own].mean(), "microseconds") if burst.times is not None and len(own) else ""
        r0 = burst.r0[own].mean().to_value(u.m) if burst.r0 is not None and len(own) else np.nan
        place = card_text(state.name), state.tuning, state.polarisation, state.wavelength.to_value(u.nm)
        exposure = np.nan if burst.exposure is None else len(own) * burst.exposure.to_value(u.s)
        rows.append((*place, len(own), time, r0, np.nan, np.nan, " ".join(map(str, own)), exposure))
    names = "STATE", "TUNING", "POLARISATION", "WAVELENGTH", "FRAMES", "TIME", "R0", "LEVEL", "CONTRAST", "INSTANTS"
    return Table(rows=rows, names=(*names, "EXPOSURE"), units={"WAVELENGTH": u.nm, "R0": u.m, "EXPOSURE": u.s})


def as_sum(header: fits.Header, burst: Burst, channel: Channel) -> None:
    """Make a camera's header true of one image from all its frames, rather than of its first frame."""
    for key in {key for key in header if _OF_ONE_FRAME.fullmatch(key)}:
        header.remove(key, remove_all=True)
    seconds = None if burst.exposure is None else float(burst.exposure.to_value(u.s))
    if burst.times is not None:
        set_dates(header, burst.times[channel.instants], seconds or 0)
    count = round(np.median([len(frames) for frames in channel.groups().values()]))
    header["NSUMEXP"] = (
        count,
        "exposures that went into a typical plane"
        if isinstance(channel, Scan)
        else "exposures that went into the image",
    )
    if seconds:
        header["TEXPOSUR"] = round(seconds, 9), "[s] one exposure"
        header["XPOSURE"] = round(seconds * count, 9), "[s] those exposures together"
    if "SOLARNET" in header:
        header.update(EXTNAME="RESTORED", OBS_HDU=1)
    header["DATE"] = iso(time.time(), "seconds"), "when the image was made, UTC"


def linked_header(wide: fits.Header, own: fits.Header, wavelength: u.Quantity) -> fits.Header:
    """A linked object's header."""
    header = with_record_of(wide, own)
    set_wavelength(header, wavelength)
    return header


def with_record_of(wide: fits.Header, own: fits.Header) -> fits.Header:
    """A further camera's own keywords, with the wide band's coordinates and record of processing."""

    def from_wide(key: str) -> bool:
        return is_coordinate(key) or bool(_SHARED.fullmatch(key))

    header = fits.Header([card for card in own.copy().cards if not from_wide(card.keyword)])
    forget_place(header)
    header.extend([card for card in wide.copy().cards if from_wide(card.keyword)], bottom=True)
    return header

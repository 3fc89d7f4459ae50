"""What is known of some instruments. docs/input.md names the source of each value."""

import re
from typing import Any

import astropy.units as u
from astropy.io import fits

_SST = {"diameter": 0.97 * u.m, "obscuration": 0.0, "ao_modes": 84}
PRESETS: dict[str, dict[str, Any]] = {
    "SST/CRISP": _SST,
    "SST/CRISP2": _SST | {"pixel_scale": 0.050 * u.arcsec},
    "SST/CHROMIS": _SST | {"pixel_scale": 0.0379 * u.arcsec},
    "SST": _SST,
    "GREGOR": {"diameter": 1.44 * u.m, "obscuration": 0.28},
    "DST": {"diameter": 0.76 * u.m, "obscuration": 0.0},
    "DKIST": {"diameter": 4 * u.m, "obscuration": 0.0},
}
#: What differs from a first day up to, but without, a second.
_BY_DATE = (
    ("SST.*", "0000", "2013", {"ao_modes": 37}),
    ("SST/CRISP", "0000", "2022-08-19", {"pixel_scale": 0.0592 * u.arcsec}),
    ("SST/CRISP", "2022-08-19", "9999", {"pixel_scale": 0.044 * u.arcsec}),
    ("SST/CHROMIS", "2025-04-01", "9999", {"pixel_scale": 0.0355 * u.arcsec}),
)
_SIGNS = {
    "SST/CRISP2": r"\bCRISP[ -]?2",
    "SST/CRISP": r"\bCRISP",
    "SST/CHROMIS": r"\bCHROMIS",
    "GREGOR": r"\bGREGOR\b",
    "DST": r"\bDST\b|\bDUNN\b",
    "DKIST": r"\bDKIST\b|\bINOUYE\b",
}


def instrument_of(header: fits.Header) -> str | None:
    """The preset that ``TELESCOP`` and ``INSTRUME`` name."""
    names = f"{header.get('TELESCOP', '')} {header.get('INSTRUME', '')}".upper()
    return next((name for name, sign in _SIGNS.items() if re.search(sign, names)), None)


def preset(instrument: str, date: str | None) -> dict[str, Any]:
    """An instrument's values on a date in ISO form, if that is known."""
    values = dict(PRESETS[instrument])
    for names, first, last, changes in _BY_DATE:
        if date and re.fullmatch(names, instrument) and first <= date < last:
            values |= changes
    return values

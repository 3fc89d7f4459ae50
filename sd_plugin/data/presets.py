"""What is known of some instruments. docs/input.md names the source of each value."""

import re
from typing import Any

import astropy.units as u
from astropy.io import fits

_SST = {"diameter": 0.97 * u.m, "obscuration": 0.0, "ao_modes": 84}

PRESETS: dict[str, dict[str, Any]] = {
    "SST/CRISP": _SST,  # its pixel has been both 0.059 and 0.044 arcsec
    "SST/CHROMIS": _SST | {"pixel_scale": 0.0379 * u.arcsec},
    "GREGOR": {"diameter": 1.44 * u.m, "obscuration": 0.28},
    "DST": {"diameter": 0.76 * u.m, "obscuration": 0.0},
    "DKIST": {"diameter": 4 * u.m, "obscuration": 0.0},
}

_SIGNS = {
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

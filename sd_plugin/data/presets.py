"""What is known of some telescopes and their instruments. docs/telescopes.md names the source of each value."""

import re
from typing import Any, NamedTuple

import astropy.units as u
from astropy.io import fits


class Site(NamedTuple):
    """A place on the Earth: degrees east and north, and metres above the sea."""

    longitude: float
    latitude: float
    height: float


class _Telescope(NamedTuple):
    sign: str  # in TELESCOP
    site: Site
    optics: dict[str, Any]


def _aperture(metres: float, obscuration: float = 0.0) -> dict[str, Any]:
    return {"diameter": metres * u.m, "obscuration": obscuration}


_TELESCOPES = {
    "SST": _Telescope(r"\bSST\b|\bSWEDISH\b", Site(-17.8807, 28.7597, 2360), _aperture(0.97) | {"ao_modes": 84}),
    "GREGOR": _Telescope(r"\bGREGOR\b", Site(-16.5107, 28.3018, 2390), _aperture(1.44, 0.28)),
    "DST": _Telescope(r"\bDST\b|\bDUNN\b", Site(-105.8205, 32.7873, 2800), _aperture(0.76)),
    "DKIST": _Telescope(r"\bDKIST\b|\bINOUYE\b", Site(-156.2564, 20.7067, 3063), _aperture(4)),
    "NVST": _Telescope(r"\bNVST\b", Site(102.9505, 24.5797, 1720), _aperture(1)),
    "GST": _Telescope(r"\bGST\b|\bGOODE\b|\bNST\b", Site(-116.9215, 34.2585, 2067), _aperture(1.6)),
}
#: Each instrument's sign in INSTRUME.
_INSTRUMENTS = {
    "SST/CRISP2": r"\bCRISP[ -]?2",
    "SST/CRISP": r"\bCRISP",
    "SST/CHROMIS": r"\bCHROMIS",
    "GREGOR/HiFI": r"\bHIFI",
}
PRESETS = (*_TELESCOPES, *_INSTRUMENTS)


class _Scale(NamedTuple):
    """An instrument's pixel in arcsec, from a first day up to but without a last, and between wavelengths in nm."""

    instrument: str
    arcsec: float
    first: str = ""
    last: str = ""
    band: tuple[float, float] | None = None


_BLUE = 420, 460
#: The last that applies counts.
_SCALES = (
    _Scale("SST/CRISP", 0.0592, last="2022-08-19"),
    _Scale("SST/CRISP", 0.044, first="2022-08-19"),
    _Scale("SST/CRISP2", 0.050),
    _Scale("SST/CHROMIS", 0.0379),
    _Scale("SST/CHROMIS", 0.0355, first="2025-04-01"),
    _Scale("GREGOR/HiFI", 0.0253, last="2019", band=_BLUE),
    _Scale("GREGOR/HiFI", 0.0286, first="2019", band=_BLUE),
    _Scale("GREGOR/HiFI", 0.0271, first="2020", band=_BLUE),
    _Scale("GREGOR/HiFI", 0.02761, first="2021", band=_BLUE),
    _Scale("GREGOR/HiFI", 0.02489, first="2021", band=(390, 400)),
    _Scale("GREGOR/HiFI", 0.0462, first="2021", band=(650, 660)),
    _Scale("GREGOR/HiFI", 0.04979, first="2021", band=(700, 712)),
)
_SST_MODES_BEFORE_2013 = 37


def instrument_of(header: fits.Header) -> str | None:
    """The preset that ``TELESCOP`` and ``INSTRUME`` name. The first counts more, since cameras travel."""
    named = str(header.get("TELESCOP") or "").upper()
    both = f"{named} {header.get('INSTRUME') or ''}".upper()
    telescopes = [name for text in (named, both) for name, each in _TELESCOPES.items() if re.search(each.sign, text)]
    instruments = [name for name, sign in _INSTRUMENTS.items() if re.search(sign, both)]
    fitting = [name for name in instruments if not telescopes or telescope_of(name) == telescopes[0]]
    return next(iter(fitting + telescopes), None)


def telescope_of(instrument: str | None) -> str | None:
    """The telescope of a preset."""
    return instrument and instrument.partition("/")[0]


def site_of(instrument: str) -> Site:
    """Where a preset's telescope stands."""
    return _TELESCOPES[instrument.partition("/")[0]].site


def preset(instrument: str, date: str | None, wavelength: u.Quantity | None = None) -> dict[str, Any]:
    """An instrument's values, on a date in ISO form and at a wavelength as far as those are known."""
    values = dict(_TELESCOPES[instrument.partition("/")[0]].optics)
    if telescope_of(instrument) == "SST" and date and date < "2013":
        values["ao_modes"] = _SST_MODES_BEFORE_2013
    nanometres = 0 if wavelength is None else wavelength.to_value(u.nm)
    for each in _SCALES:
        in_time = each.first <= date < (each.last or "9999") if date else not (each.first or each.last)
        if each.instrument == instrument and in_time and (not each.band or each.band[0] < nanometres < each.band[1]):
            values["pixel_scale"] = each.arcsec * u.arcsec
    return values

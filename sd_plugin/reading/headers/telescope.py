"""The telescope and camera: from the options, or else the headers, or else a preset."""

from collections.abc import Callable

import astropy.units as u
from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.data.optics import Optics
from sd_plugin.data.presets import instrument_of, preset
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.options.flat import flag
from sd_plugin.options.input import INPUT_SCHEMA, Input
from sd_plugin.options.validation import faults as schema_faults
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.facts import Fact
from sd_plugin.support.errors import InputError, warn

_READERS: dict[str, Callable[[fits.Header], Fact | None]] = {
    "diameter": conventions.diameter,
    "wavelength": conventions.wavelength,
    "pixel_scale": conventions.pixel_scale,
    "ao_modes": conventions.ao_modes,
}
_NEEDED = ("diameter", "wavelength", "pixel_scale")
_MOST_WAVES = 10


def optical_facts(options: Input, header: fits.Header, date: str | None) -> tuple[dict[str, Fact], list[str]]:
    """What is known of each attribute of `Optics`, and what is missing or impossible."""
    instrument = options.instrument or instrument_of(header)
    stated = conventions.wavelength(header)
    wavelength = stated.value if stated and options.wavelength is None else options.wavelength
    usual = preset(instrument, date, wavelength) if instrument else {}
    facts = {}
    faults = []
    known = {key: Fact(value, f"the preset {instrument}") for key, value in usual.items()}
    if "pixel_scale" in known and (binned := conventions.binning(header)) > 1:
        known["pixel_scale"] = Fact(binned * usual["pixel_scale"], f"the preset {instrument}, binned by {binned}")
    for key in Optics.__dataclass_fields__:
        schema = INPUT_SCHEMA["properties"][key]
        given = getattr(options, key)
        try:
            fact = Fact(given, "given") if given is not None else _stated(key, header)
        except InputError as error:
            faults.append(f"{error}; give {flag(key)}")
            continue
        if fact and key == "pixel_scale" and given is not None and (stride := header.get(cards.SDSTRIDE)):
            fact = Fact(stride * given, "twice what is given, since one colour of a mosaic has every second pixel")
        if fact := fact or known.get(key):
            facts[key] = fact
            if fact.doubt:
                warn(f"{fact.doubt}; {flag(key)} settles it")
            found = schema_faults(fact.value, schema, key)
            faults += [f"{fault} (from {fact.source}); give {flag(key)}" for fault in found]
        elif key in _NEEDED:
            example = schema["examples"][0].replace(" ", "")
            faults.append(f"the headers do not give the {key.replace('_', ' ')}; give {flag(key)}, like {example}")
    return facts, faults


def _stated(key: str, header: fits.Header) -> Fact | None:
    return _READERS[key](header) if key in _READERS else None


def defocus_angle(given: u.Quantity, wavelength: u.Quantity, f_ratio: float | None) -> u.Quantity:
    """A defocus as an angle rms, from waves peak to valley, such an angle, or the camera's displacement."""
    value = given
    if given.unit.is_equivalent(u.m):
        if f_ratio is None:
            raise InputError(f"defocus: {given} is a length, which needs the focal ratio; give {flag('f_ratio')}")
        value = (given / (8 * wavelength * f_ratio**2)).to(u.one)
    radians = float(value.to_value(u.rad) if value.unit.is_equivalent(u.rad) else value.value * ONE_WAVE)
    if abs(radians) > _MOST_WAVES * ONE_WAVE:
        raise InputError(f"defocus: {given} is {radians / ONE_WAVE:.3g} waves, past the limit of {_MOST_WAVES}")
    return radians * u.rad

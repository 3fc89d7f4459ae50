"""Each frame's r0, from the source that the option ``r0`` names."""

from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from sd_plugin.optics.turbulence import R0_WAVELENGTH, scale_r0
from sd_plugin.options.input import Input
from sd_plugin.options.input_kinds import R0_VALUE
from sd_plugin.options.validation import faults
from sd_plugin.reading.headers.facts import Fact
from sd_plugin.reading.r0.keywords import r0_from_headers
from sd_plugin.reading.r0.log import as_log, r0_from_log
from sd_plugin.reading.r0.samples import ADVICE
from sd_plugin.reading.recording import Recording
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn

_SEEN = 0.02, 0.6  # metres


def find_r0(options: Input, recording: Recording, chosen: Array) -> Fact:
    """r0 at 500 nm for the `chosen` frames of a recording."""
    values, source = _as_quoted(options, recording, chosen)
    extremes = [f"{value:.3g} m" for value in {values.min(), values.max()}]
    if found := [text for value in extremes for text in faults(value, R0_VALUE.schema(), "r0")]:
        raise InputError(f"{found[0]} (from {source})")
    quoted = R0_WAVELENGTH
    how = "by default; --r0-wavelength changes that"
    if options.r0_wavelength is not None:
        quoted = options.r0_wavelength.to_value(u.m)
        how = "as given"
    r0 = scale_r0(values, quoted, R0_WAVELENGTH)
    if not _SEEN[0] <= (typical := np.median(r0)) <= _SEEN[1]:
        usual = f"far outside the {100 * _SEEN[0]:g} to {100 * _SEEN[1]:g} cm that telescopes see"
        warn(f"r0 is {100 * typical:.3g} cm at 500 nm (from {source}), {usual}; check its unit and its wavelength")
    return Fact(r0 * u.m, f"{source}, quoted at {1e9 * quoted:g} nm {how}")


def _as_quoted(options: Input, recording: Recording, chosen: Array) -> tuple[Array, str]:
    """The values in metres, and where they came from. There is a case for each source."""
    frames = recording.select(chosen)
    match options.r0:
        case None:
            return r0_from_headers(frames, options.r0_unit)
        case Path() | Table() as log:
            path, text = (log, None) if isinstance(log, Path) else (Path("the table of r0"), as_log(log))
            if text is None and not path.exists():
                raise InputError(f"{path}: no such r0 log; {ADVICE}")
            if frames.times is None:
                raise InputError(
                    f"{recording.name}: its frames have no times to look up in {path}; give --start and --cadence"
                )
            return r0_from_log(path, frames.times, unit=options.r0_unit, zone=options.r0_timezone, text=text), str(path)
        case given:
            if len(given) not in (1, len(recording)):
                raise InputError(f"r0: has {len(given)} values for {len(recording)} frames")
            return np.broadcast_to(u.Quantity(given).to_value(u.m), len(recording))[chosen], "given"

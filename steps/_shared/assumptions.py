"""What the steps assume of the seeing and of the adaptive optics."""

from dataclasses import replace

import astropy.units as u
import numpy as np

from sd_plugin import Burst, InputError, Optics, warn
from sd_plugin.kit import cards
from sd_plugin.optics.tail import Tail
from sd_plugin.optics.turbulence import r0_from_variance_scale
from sd_plugin.restoring.finishing import LOWER_R0

#: The seeing that defaults and priors assume where there is no r0, at 500 nm.
USUAL_R0 = 0.1  # metres
#: A tail of this many rad² passes under 1 % of the signal.
HOPELESS = 5.0

_USUAL_RESIDUALS = 0.15, 0.62  # of the first and the last corrected mode


def usual_variance_scale(optics: Optics) -> float:
    """(D/r0)^(5/3) in the usual seeing."""
    return float(optics.strength(USUAL_R0 * u.m))


def ao_efficiency(optics: Optics, modes: int) -> tuple[float, ...]:
    """For each corrected mode beyond those fitted, the fraction of its amplitude that is removed."""
    given = optics.ao_efficiency
    corrected = optics.ao_modes
    if corrected is None and given and len(given) > modes:
        corrected = len(given)
    if given is None:
        return tuple((1 - np.linspace(*_USUAL_RESIDUALS, corrected or 0)[modes:]).round(4).tolist())
    if not (beyond := max((corrected or 0) - modes, 0)):
        return ()
    if len(given) not in (1, beyond, corrected):
        raise InputError(f"ao_efficiency: has {len(given)} values; give 1, {beyond} (those not fitted) or {corrected}")
    return given * beyond if len(given) == 1 else given[-beyond:]


def tail_behind_ao(optics: Optics, modes: int, *, inferred_later: bool = False) -> Tail:
    """The tail beyond these modes, with a warning where the efficiency is only assumed, or is given to no effect."""
    efficiency = ao_efficiency(optics, modes)
    if efficiency and optics.ao_efficiency is None and not inferred_later:
        warn(
            f"the adaptive optics corrects {optics.ao_modes} modes but {modes} are fitted. It is taken to remove "
            f"{np.mean(efficiency):.0%} of the others, as a usual one does; give --ao-efficiency if you know better"
        )
    elif optics.ao_efficiency is not None and not efficiency:
        warn(f"ao_efficiency has no effect, because no more than the {modes} fitted modes are known to be corrected")
    return Tail(modes, optics.obscuration, efficiency)


def error_from_r0(sensitivity: float, r0_error: float) -> float:
    """The contrast's relative error from a relative error of r0. `sensitivity` is as ``SDR0SENS`` states it."""
    return float(np.log1p(sensitivity) / (LOWER_R0 ** (-5 / 3) - 1) * 5 / 3 * r0_error)


def with_found_r0(burst: Burst, variance_scale: float, error: float, origin: str) -> Burst:
    """With one r0 for all frames, from the (D/r0)^(5/3) that they have shown and the relative error of that r0."""
    lengths = burst.optics.diameter.to_value(u.m), burst.optics.wavelength.to_value(u.m)
    r0 = r0_from_variance_scale(np.full(len(burst.data), variance_scale), *lengths) * u.m
    burst = burst.replace(seeing=replace(burst.seeing, r0=r0, origin=origin, to_estimate=False, error=error))
    cards.SDR0ERR.put(burst.meta, error * r0[0].value)
    return burst

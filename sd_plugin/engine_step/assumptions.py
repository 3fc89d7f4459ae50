"""What the steps assume of the seeing and of the adaptive optics."""

import astropy.units as u
import numpy as np

from sd_plugin.data.optics import Optics
from sd_plugin.optics.tail import Tail, modes_for_variance
from sd_plugin.seeing.conditions import PRIOR
from sd_plugin.seeing.inference import LOWER_R0
from sd_plugin.support.errors import InputError, warn

#: A tail of this many rad² passes under 1 % of the signal.
HOPELESS = 5.0

_USUAL_RESIDUALS = 0.15, 0.62  # of the first and the last corrected mode
_TAIL = 0.4  # rad² that the default number of modes leaves in the usual seeing
_MODE_LIMITS = 36, 200  # of that number


def usual_variance_scale(optics: Optics) -> float:
    """(D/r0)^(5/3) in the usual seeing."""
    return float(optics.strength(PRIOR.r0.usual * u.m))


def usual_modes(optics: Optics) -> int:
    """Enough for the usual seeing, and for all that the adaptive optics corrects."""
    corrected = optics.ao_modes if optics.ao_modes and optics.ao_efficiency is None else 0
    return int(np.clip(max(modes_for_variance(_TAIL / usual_variance_scale(optics)), corrected), *_MODE_LIMITS))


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

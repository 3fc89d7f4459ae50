"""What the steps assume of the seeing and of the adaptive optics."""

import astropy.units as u

from sd_plugin import InputError, Optics, warn

#: The seeing that defaults and priors assume where there is no r0, at 500 nm.
USUAL_R0 = 0.1  # metres
#: A tail of this many rad² passes under 1 % of the signal.
HOPELESS = 5.0


def usual_strength(optics: Optics) -> float:
    """(D/r0)^(5/3) in the usual seeing."""
    return float(optics.strength(USUAL_R0 * u.m))


def ao_efficiency(optics: Optics, modes: int) -> tuple[float, ...]:
    """For each corrected mode beyond those fitted, the fraction of its amplitude that is removed."""
    given, corrected = optics.ao_efficiency, optics.ao_modes
    if corrected is None and given and len(given) > modes:
        corrected = len(given)
    beyond = max((corrected or 0) - modes, 0)
    if given is None:
        if beyond:
            warn(
                f"the adaptive optics corrects {corrected} modes but {modes} are fitted, so the tail is taken too "
                f"strong and the contrast comes out high; give --modes {corrected} or --ao-efficiency"
            )
        return ()
    if not beyond:
        warn(f"ao_efficiency has no effect, because no more than the {modes} fitted modes are known to be corrected")
        return ()
    if len(given) not in (1, beyond, corrected):
        raise InputError(f"ao_efficiency: has {len(given)} values; give 1, {beyond} (those not fitted) or {corrected}")
    return given * beyond if len(given) == 1 else given[-beyond:]

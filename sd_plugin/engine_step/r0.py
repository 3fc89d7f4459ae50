"""r0 from the frames, and how that goes with an r0 that was given."""

import math
from dataclasses import replace

import astropy.units as u
import numpy as np

from sd_plugin.data.burst import Burst
from sd_plugin.engine_step.assumptions import usual_variance_scale
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.optics.turbulence import R0_WAVELENGTH, r0_from_variance_scale, scale_r0
from sd_plugin.seeing.conditions import PRIOR
from sd_plugin.seeing.inference import Estimate, measured_strength
from sd_plugin.seeing.look import Look, look_at
from sd_plugin.support.errors import InputError, remark, warn
from sd_plugin.support.workers import Workers

_CONTRADICTION = 3.0  # standard errors


def with_look(burst: Burst, wide: Exposures, model: FieldModel, workers: Workers) -> tuple[Burst, Look]:
    """A burst that keeps the look at its frames, so that a later step need not take it again."""
    subject = model.ao_modes, wide.cutoff
    if burst._look and burst._look[0] is burst.data and burst._look[1] == subject:
        return burst, burst._look[2]
    look = look_at(wide, model, workers)
    return burst.replace(_look=(burst.data, subject, look)), look


def with_r0_of_frames(burst: Burst, look: Look, wide: Exposures, model: FieldModel, workers: Workers) -> Burst:
    """Measure r0. It takes the place of a missing one, and is weighed against one that has an error."""
    seeing = burst.seeing
    before = usual = Estimate(math.log(usual_variance_scale(burst.optics)), 5 / 3 * PRIOR.r0.width)
    if seeing.r0 is not None:
        before = Estimate(math.log(burst.optics.strength(seeing.r0).mean()), 5 / 3 * seeing.error)
    library = look.library(wide, model)
    found = measured_strength(library, look.statistics, before.value, workers)
    if math.isinf(found.error) and before is not usual:  # a wrong r0 may have led the search astray
        found = measured_strength(library, look.statistics, usual.value, workers)
    measured = (_r0(burst, found.value), 3 / 5 * found.error) if math.isfinite(found.error) else None
    seeing = replace(seeing, measured=measured, is_checked=True, unknown=seeing.unknown and seeing.r0 is None)
    together = before.weighed_with(found)
    error = 3 / 5 * together.error
    if seeing.r0 is None:
        r0 = np.full(len(burst.data), _r0(burst, together.value)) * u.m
        _tell_of_estimate(burst, look, r0[0], error, is_measured=measured is not None)
        origin = "measured in the frames" if measured else "the usual seeing"
        return burst.replace(seeing=replace(seeing, r0=r0, origin=origin, to_estimate=False, fault="", error=error))
    if measured and abs(found.value - before.value) > _CONTRADICTION * math.hypot(found.error, before.error):
        warn(_contradiction(burst, _r0(burst, before.value), *measured))
    if measured and seeing.error:
        r0 = seeing.r0 * math.exp(3 / 5 * (before.value - together.value))
        remark(f"the given r0 and the frames together make r0 {_in_words(r0.mean(), error)}")
        seeing = replace(seeing, r0=r0, error=error)
    return burst.replace(seeing=seeing)


def _r0(burst: Burst, strength: float) -> float:
    """In metres at 500 nm, from the logarithm of (D/r0)^(5/3)."""
    lengths = burst.optics.diameter.to_value(u.m), burst.optics.wavelength.to_value(u.m)
    return float(r0_from_variance_scale(np.exp(strength), *lengths))


def _in_words(r0: u.Quantity, error: float) -> str:
    return f"{r0.to_value(u.cm):.1f} cm (+- {100 * error:.0f} %) at 500 nm"


def _tell_of_estimate(burst: Burst, look: Look, r0: u.Quantity, error: float, *, is_measured: bool) -> None:
    cause = look.blindness or "they are too few, too noisy, or unlike what turbulence makes"
    if is_measured:
        remark(f"the frames give an r0 of {_in_words(r0, error)}, weighed with the usual seeing")
    elif burst.seeing.unknown:
        warn(
            f"the frames do not show r0, since {cause}. The usual {_in_words(r0, error)} is taken, and the "
            "contrast's error allows for that; give --r0 a value or a log if you have one"
        )
    else:
        raise InputError(f"r0 cannot be estimated from these frames: {cause}; give --r0 a value, a log, or 'unknown'")


def _contradiction(burst: Burst, given: float, measured: float, error: float) -> str:
    wavelength = burst.optics.wavelength
    if_misquoted = float(scale_r0(np.array(given), wavelength.to_value(u.m), R0_WAVELENGTH))
    explains = abs(math.log(if_misquoted / measured)) < _CONTRADICTION * error
    cause = f"It may be quoted at {wavelength.to(u.nm):.0f}; then give --r0-wavelength" if explains else ""
    used = "The two are weighed against each other" if burst.seeing.error else "The given r0 is used"
    return (
        f"the frames show an r0 of {_in_words(measured * u.m, error)}, but {100 * given:.1f} cm was given, which is "
        f"{given / measured:.2f} times that. {used}. {cause or 'Check its unit and its wavelength, and --ao-modes'}, "
        "or give --r0 unknown to go by the frames"
    )

"""The step ``sd_tail``."""

import logging
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, InputError, Optics, Parameter, Step, Workers, warn
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import patch_size
from sd_plugin.kit import as_burst, remark
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.selfcal.r0_estimate import estimate_r0, modes_needed
from sd_plugin.mfbd.selfcal.r0_guess import guess_r0
from sd_plugin.mfbd.settings.r0 import ESTIMATE
from sd_plugin.mfbd.tail_kinds import TAIL_KINDS
from sd_plugin.optics.tail import Tail, modes_for_variance
from sd_plugin.steps._shared.assumptions import (
    HOPELESS,
    ao_efficiency,
    tail_behind_ao,
    usual_variance_scale,
    with_found_r0,
)
from sd_plugin.steps._shared.solver import exposures_of, method_of, workers_parameter

_log = logging.getLogger(__name__)

_POOR = 0.8  # rad² in the tail, from which on there is a warning
_FAIR = 0.5  # rad² that its advice aims at
_MOST_MODES_TO_ESTIMATE = 400
_REFUSAL = "r0 cannot be estimated from these frames"


class SDTailStep(Step):
    """Add the statistics of the modes that are not fitted, scaled to each frame's r0, as ``tail``."""

    needs: tuple[str, ...] = ("frames", "basis", "r0")
    adds = ("tail",)
    solarnet = "SD-TAIL"

    tail = Parameter(
        str,
        "auto",
        "How the tail enters the model. auto: its mean, calibrated by simulation. random: a random tail for each "
        "frame. mean: its mean alone. post: divided out after a classic fit. none: not at all, which needs no r0.",
        choices=tuple(TAIL_KINDS),
    )
    seed = Parameter(int, 0, "The seed of every random draw.", minimum=0)
    workers = workers_parameter()

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        if not TAIL_KINDS[self.tail].uses_r0:
            self.needs = ("frames", "basis")

    def check(self, burst: Burst) -> list[str]:
        """Refuse efficiencies that do not fit the modes, and an r0 that is of no use or cannot be estimated."""
        if burst.basis is None or not TAIL_KINDS[self.tail].uses_r0:
            return []
        optics = burst.optics
        modes = len(burst.basis)
        tail = Tail(modes, optics.obscuration, ao_efficiency(optics, modes))
        if burst.estimate_r0 and not burst.seeing.unknown:
            _check_gauges(modes if optics.ao_modes is None else optics.ao_modes)
        elif burst.r0 is not None:
            _check_seeing(tail, optics, burst.r0.max())  # the poorer frames may yet be dropped
        return []

    def process(self, data: NDData) -> Burst:
        """Return the burst with its tail, and with r0 if that was to be estimated."""
        burst = as_burst(data).replace(tail_method=self.tail, seed=self.seed)
        if burst.basis is None:
            raise InputError("sd_tail needs a basis; run kl_basis first")
        optics = burst.optics
        modes = len(burst.basis)
        if not TAIL_KINDS[self.tail].uses_r0:
            return burst.replace(tail=Tail(modes, optics.obscuration))
        tail = tail_behind_ao(optics, modes, inferred_later=TAIL_KINDS[self.tail].self_calibrates)
        if burst.estimate_r0:
            find = self._with_guess if burst.seeing.unknown else self._with_estimate
            burst = find(burst.replace(tail=tail), modes if optics.ao_modes is None else optics.ao_modes)
        if burst.r0 is None:
            raise InputError(burst.r0_fault)
        if advice := _check_seeing(tail, optics, np.median(burst.r0)):
            warn(advice)
        return burst.replace(tail=tail)

    def _with_estimate(self, burst: Burst, ao_modes: int) -> Burst:
        _check_gauges(ao_modes)
        seeing = estimate_r0(*_first_guess(burst, ao_modes), Workers(self.workers))
        if seeing is None:
            raise InputError(f"{_REFUSAL}: they show no structure, or are only one; give --r0 a value or a log")
        if seeing.fidelity is not None and seeing.fidelity < ESTIMATE.least_fidelity:
            raise InputError(
                f"{_REFUSAL}: the modes that the adaptive optics leaves alone are not recovered (correlation "
                f"{seeing.fidelity:.2f} in simulation). That takes a defocused channel, less noise or better seeing; "
                "give --r0 a value, a log, or 'unknown'"
            )
        burst = with_found_r0(burst, seeing.variance_scale, seeing.error, "estimated from the frames")
        found = f"r0 is estimated as {100 * burst.r0[0].value:.1f} cm at 500 nm, to {100 * seeing.error:.0f} %"
        _log.info("%s, taking the adaptive optics to correct %d modes", found, ao_modes)
        if seeing.excess > 1.3 or (
            seeing.coherence is not None and seeing.coherence < 0.9 * (seeing.fidelity or 0) ** 2
        ):
            warn(f"{found}, but cannot be trusted that far: the seeing is not isoplanatic, which can bias it by 20 %")
        elif seeing.error > 0.08:
            warn(f"{found}, which is too coarse for photometry")
        return burst

    def _with_guess(self, burst: Burst, ao_modes: int) -> Burst:
        variance_scale, error = guess_r0(*_first_guess(burst, ao_modes), Workers(self.workers))
        burst = with_found_r0(burst, variance_scale, error, "guessed from the frames")
        remark(f"r0 is unknown. The frames suggest {100 * burst.r0[0].value:.1f} cm at 500 nm, to {error:.0%}")
        return burst


def _first_guess(burst: Burst, ao_modes: int) -> tuple[Exposures, Method]:
    """The frames in the usual seeing, and their model."""
    frames = exposures_of(burst, burst.cameras.fitted, np.full(len(burst.data), usual_variance_scale(burst.optics)))
    patch = patch_size(frames.shape, burst.optics.pixel_scale.to_value(u.arcsec))
    return frames, replace(method_of(burst, patch), ao_modes=ao_modes)


def _check_gauges(ao_modes: int) -> None:
    if modes_needed(ao_modes) > _MOST_MODES_TO_ESTIMATE:
        raise InputError(f"{_REFUSAL}: the adaptive optics corrects every mode that can be fitted; give --r0 a value")


def _check_seeing(tail: Tail, optics: Optics, r0: u.Quantity) -> str:
    """Refuse a tail that leaves no image. Return advice if it is merely strong."""
    variance = tail.variance * (strength := float(optics.strength(r0)))
    seeing = f"at r0 = {r0.to_value(u.cm):.1f} cm, {tail.modes} modes leave {variance:.1f} rad²"
    if variance > HOPELESS:
        raise InputError(f"no image can be restored: {seeing}. Check r0 and its unit, or fit far more modes")
    advice = f"about {modes_for_variance(_FAIR / strength)} modes, more frames or a defocused channel would help"
    return f"the seeing is too poor for this number of modes: {seeing}; {advice}" if variance > _POOR else ""

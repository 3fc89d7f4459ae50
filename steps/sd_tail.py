"""The step ``sd_tail``."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, InputError, Optics, Parameter, Step, Workers, warn
from sd_plugin.engine_step.assumptions import HOPELESS, ao_efficiency, tail_behind_ao, usual_variance_scale
from sd_plugin.engine_step.inputs import exposures_of, field_model, workers_parameter
from sd_plugin.engine_step.r0 import with_look, with_r0_of_frames
from sd_plugin.kit import as_burst
from sd_plugin.mfbd.tail_kinds import TAIL_KINDS
from sd_plugin.optics.tail import Tail, modes_for_variance

_POOR = 0.8  # rad² in the tail, from which on there is a warning
_FAIR = 0.5  # rad² that its advice aims at


class SDTailStep(Step):
    """Add the statistics of the modes that are not fitted, scaled to each frame's r0, as ``tail``."""

    needs: tuple[str, ...] = ("frames", "basis", "r0")
    adds = ("tail",)
    solarnet = "SD-TAIL"

    tail = Parameter(
        str,
        "auto",
        "How the tail enters the model. auto: its mean, in destretched frames, and with the response that the frames "
        "show. random: a random tail for each frame. mean: its mean alone. post: divided out after a classic fit. "
        "none: not at all, which needs no r0.",
        choices=tuple(TAIL_KINDS),
    )
    seed = Parameter(int, 0, "The seed of MFBD's first guess, and of random tails.", minimum=0)
    workers = workers_parameter()

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        if not TAIL_KINDS[self.tail].uses_r0:
            self.needs = ("frames", "basis")

    def check(self, burst: Burst) -> list[str]:
        """Refuse efficiencies that do not fit the modes, and an r0 that is of no use."""
        if burst.basis is None or not TAIL_KINDS[self.tail].uses_r0:
            return []
        optics = burst.optics
        modes = len(burst.basis)
        tail = Tail(modes, optics.obscuration, ao_efficiency(optics, modes))
        if burst.r0 is not None:
            _check_seeing(tail, optics, burst.r0.max())  # the poorer frames may yet be dropped
        return []

    def process(self, data: NDData) -> Burst:
        """Return the burst with its tail, and with r0 from the frames if it has none."""
        burst = as_burst(data).replace(tail_method=self.tail, seed=self.seed)
        if burst.basis is None:
            raise InputError("sd_tail needs a basis; run kl_basis first")
        optics = burst.optics
        modes = len(burst.basis)
        if not TAIL_KINDS[self.tail].uses_r0:
            return burst.replace(tail=Tail(modes, optics.obscuration))
        tail = tail_behind_ao(optics, modes, inferred_later=TAIL_KINDS[self.tail].self_calibrates)
        if burst.seeing.awaits_frames:
            burst = self._with_r0_of_frames(burst)
        if burst.r0 is None:
            raise InputError(burst.r0_fault)
        if advice := _check_seeing(tail, optics, np.median(burst.r0)):
            warn(advice)
        return burst.replace(tail=tail)

    def _with_r0_of_frames(self, burst: Burst) -> Burst:
        workers = Workers(self.workers)
        usual = np.full(len(burst.data), usual_variance_scale(burst.optics))
        wide = exposures_of(burst, [burst.cameras.focus], usual)
        model = field_model(burst, min(wide.shape))
        burst, look = with_look(burst, wide, model, workers)
        return with_r0_of_frames(burst, look, wide, model, workers)


def _check_seeing(tail: Tail, optics: Optics, r0: u.Quantity) -> str:
    """Refuse a tail that leaves no image. Return advice if it is merely strong."""
    variance = tail.variance * (strength := float(optics.strength(r0)))
    seeing = f"at r0 = {r0.to_value(u.cm):.1f} cm, {tail.modes} modes leave {variance:.1f} rad^2"
    if variance > HOPELESS:
        raise InputError(f"no image can be restored: {seeing}. Check r0 and its unit, or fit far more modes")
    advice = f"if that r0 is right, about {modes_for_variance(_FAIR / strength)} modes or more frames would help"
    return f"the seeing is too poor for this number of modes: {seeing}; {advice}" if variance > _POOR else ""

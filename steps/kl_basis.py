"""The step ``kl_basis``."""

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, Optics, Parameter, Step
from sd_plugin.kit import as_burst
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.tail import modes_for_variance
from sd_plugin.steps._shared.assumptions import usual_variance_scale

_TAIL = 0.4  # rad² that the default leaves in the usual seeing
_FEWEST = 36  # modes by default
_MOST = 200


class KLBasisStep(Step):
    """Add the Karhunen–Loève modes of this pupil, with their variances, as ``basis``."""

    needs = ("frames",)
    adds = ("basis",)
    solarnet = "KL-BASIS"

    modes = Parameter(
        int,
        None,
        "How many modes are fitted, tip and tilt included. By default, enough for an r0 of 10 cm and for all that "
        "the adaptive optics corrects, from 36 to 200.",
        minimum=3,
        maximum=1200,
    )

    def process(self, data: NDData) -> Burst:
        """Return the burst with its basis."""
        return self.foresee(as_burst(data))

    def foresee(self, burst: Burst) -> Burst:
        """The basis needs no pixels."""
        return burst.replace(basis=kl_basis(self.modes or _default_modes(burst.optics), burst.optics.obscuration))


def _default_modes(optics: Optics) -> int:
    corrected = optics.ao_modes if optics.ao_modes and optics.ao_efficiency is None else 0
    return int(np.clip(max(modes_for_variance(_TAIL / usual_variance_scale(optics)), corrected), _FEWEST, _MOST))

"""The step ``kl_basis``."""

from astropy.nddata import NDData

from sd_plugin import Burst, Parameter, Step
from sd_plugin.engine_step.assumptions import usual_modes
from sd_plugin.kit import as_burst
from sd_plugin.optics.karhunen_loeve import kl_basis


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
        return burst.replace(basis=kl_basis(self.modes or usual_modes(burst.optics), burst.optics.obscuration))

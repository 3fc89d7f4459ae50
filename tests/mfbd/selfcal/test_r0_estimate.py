from dataclasses import replace

import pytest
from helpers import SMALL

from sd_plugin import InputError, KLBasisStep, SDTailStep, read_burst
from sd_plugin.simulate.atmosphere import Atmosphere

USUAL = replace(SMALL, shape=(112, 112), frames=40)


def estimate(burst):
    return SDTailStep(workers=1)(KLBasisStep(modes=36)(read_burst(**burst.options() | {"r0": "estimate"})))


@pytest.mark.filterwarnings("ignore:r0 is estimated")
@pytest.mark.parametrize("ao_modes", [0, 20])
def test_r0_is_estimated(ao_modes):
    burst = replace(USUAL, r0=(0.17, 0.17), noise=0.002, atmosphere=Atmosphere(ao_modes)).run()
    found = estimate(burst)
    assert found.r0[0].value == pytest.approx(0.17, rel=0.1)
    assert abs(found.r0[0].value - 0.17) < 3 * found.meta["SDR0ERR"]


@pytest.mark.filterwarnings("ignore:r0 is estimated")
def test_without_adaptive_optics_noisy_frames_in_focus_give_r0_by_their_spectral_ratio():
    burst = replace(
        SMALL, shape=(112, 112), frames=30, r0=(0.16, 0.16), defocus=0, noise=0.02, atmosphere=Atmosphere(0)
    )
    assert estimate(burst.run()).r0[0].value == pytest.approx(0.16, rel=0.15)


def test_an_estimate_that_cannot_be_trusted_is_refused():
    with pytest.raises(InputError, match="r0 cannot be estimated"):
        estimate(replace(SMALL, shape=(96, 96), defocus=0, noise=0.02).run())

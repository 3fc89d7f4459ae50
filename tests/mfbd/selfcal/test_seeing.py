from dataclasses import replace

import pytest
from helpers import SMALL, restore

from sd_plugin import InputError
from sd_plugin.simulate.atmosphere import Atmosphere

USUAL = replace(SMALL, shape=(160, 160), frames=40, r0=(0.09, 0.12))


@pytest.mark.filterwarnings("ignore:r0 is estimated")
@pytest.mark.parametrize("ao_modes", [0, 20])
def test_r0_is_estimated(ao_modes):
    burst = replace(USUAL, r0=(0.17, 0.17), noise=0.002, atmosphere=Atmosphere(ao_modes)).run()
    header = restore(burst, r0="estimate").meta
    assert header["ATMOS_R0"] == pytest.approx(0.17, rel=0.1)
    assert abs(header["ATMOS_R0"] - 0.17) < 3 * header["SDR0ERR"]


def test_an_estimate_that_cannot_be_trusted_is_refused():
    with pytest.raises(InputError, match="r0 cannot be estimated"):
        restore(replace(SMALL, defocus=0, noise=0.02).run(), r0="estimate")

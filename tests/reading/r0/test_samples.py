import numpy as np
import pytest

from sd_plugin import RestorationWarning
from sd_plugin.reading.r0.samples import interpolate_r0


def test_interpolation_is_linear_in_the_tails_variance():
    [middle] = interpolate_r0("log", np.array([0.0, 2.0]), np.array([0.05, 0.2]), np.array([1.0]))
    assert middle ** (-5 / 3) == pytest.approx((0.05 ** (-5 / 3) + 0.2 ** (-5 / 3)) / 2)


@pytest.mark.parametrize(
    ("sampled", "time", "said"), [([0, 1, 40], 20, "gap of 39 s"), ([0, 1, 2], 2.5, "held constant")]
)
def test_gaps_and_overhangs_are_not_bridged_in_silence(sampled, time, said):
    with pytest.warns(RestorationWarning, match=said):
        interpolate_r0("log", np.array(sampled, float), np.full(3, 0.1), np.array([float(time)]))

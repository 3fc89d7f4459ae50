import numpy as np
import pytest

from sd_plugin.seeing.inference import Estimate
from sd_plugin.seeing.regression import Regression

RNG = np.random.default_rng(0)
TRUE = RNG.standard_normal(600)
#: Three statistics that each show the true value with an error of one half.
FEATURES = TRUE[:, None] + 0.5 * RNG.standard_normal((600, 3))


def test_it_gives_the_posterior_of_a_gaussian_problem():
    regression = Regression(FEATURES, np.array([0.9, 1.2, 0.9]))
    assert regression.predict(TRUE) == pytest.approx(12 / 13, abs=0.06)
    assert regression.misses(TRUE).std() == pytest.approx(13**-0.5, rel=0.1)
    assert regression.novelty < 2


def test_statistics_that_no_simulated_sky_has_are_novel():
    assert Regression(FEATURES, np.array([4.0, -4.0, 0.0])).novelty > 8


def test_estimates_are_weighed_by_their_precision():
    assert Estimate(1, 3).weighed_with(Estimate(6, 4)) == pytest.approx((2.8, 2.4))
    assert Estimate(1, 3).weighed_with(Estimate(6, np.inf)) == (1, 3)

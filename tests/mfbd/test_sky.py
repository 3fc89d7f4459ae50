"""Fields with sky in them: a limb, a planet and a star."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, restore_quickly
from scipy import ndimage

from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import aligned_truth

DARK_SKY = replace(SMALL, photon_noise=True, atmosphere=Atmosphere(36, 0.3, motion=1.5))


@pytest.mark.filterwarnings("error::sd_plugin.RestorationWarning")
@pytest.mark.parametrize(("scene", "seed"), [("limb", 7), ("limb", 8), ("planet", 1)])
def test_a_limb_does_not_ring_and_the_faint_light_beyond_it_is_right(scene, seed):
    burst = replace(DARK_SKY, scene=scene, seed=seed).run()
    image = restore_quickly(burst)
    truth = aligned_truth(image.data, burst.truth, 12)
    inner = np.pad(np.ones(np.subtract(truth.shape, 24), bool), 12)
    disc = truth > 400
    height = ndimage.distance_transform_edt(~disc) - ndimage.distance_transform_edt(disc)
    error = (image.data - truth) / 1000
    assert not image.mask.any()
    assert error[inner & (abs(height) < 8)].std() < 0.012
    assert abs(error[inner & (height > 8)].mean()) < 0.005
    on_disc = truth[height < -7]
    assert image.meta["SDLIT"] == pytest.approx(on_disc.size / truth.size, abs=0.03)
    assert image.meta["CONTRAST"] == pytest.approx(on_disc.std() / on_disc.mean(), rel=0.1)


def test_a_star_has_a_width_and_rings_but_no_contrast_and_a_taper_smooths_the_rings():
    burst = replace(DARK_SKY, scene="point", shape=(96, 96)).run()
    sharp, smooth = (restore_quickly(burst, taper=taper) for taper in (0, 1))
    # A disc of frequencies gives 2 J1(x) / x, which is 0.705 periods wide and rings to -13.2 %.
    assert sharp.meta["SDFWHM"] == pytest.approx(0.705 / (0.9 * SMALL.cutoff()), rel=0.05)
    assert sharp.meta["SDRING"] == pytest.approx(-0.132, abs=0.015)
    assert "CONTRAST" not in sharp.meta
    assert "--taper" in repr(sharp)
    assert smooth.meta["SDRING"] > -0.03
    assert smooth.data.sum() == pytest.approx(sharp.data.sum(), rel=1e-3)

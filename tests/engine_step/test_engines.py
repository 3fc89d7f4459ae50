"""What every engine gets from the driver, shown on one that the package does not know."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, SCAN, SMALL, restore

import sd_plugin
from sd_plugin import Pipeline, RestorationWarning, kit
from sd_plugin.simulate.events import Brightening
from sd_plugin.simulate.score import score, signal_gain


class Mean(kit.Engine):
    def restore(self, patch):
        return kit.PatchResult(patch.frames[0].mean(axis=0), columns={"LEVEL": patch.frames.mean()})


class MeanStep(kit.EngineStep):
    method = "mean frame"

    def engine(self, burst):
        return Mean()


def by_mean(burst):
    steps = ["calibrate", "align_channels", MeanStep(patch=QUICK["patch"])]
    return Pipeline(steps).run(sd_plugin.read_burst(**burst.options()), workers=1)


def test_a_third_engine_gets_the_true_contrast_with_an_error_bar(burst):
    image = by_mean(burst)
    errors = score(image.data, burst.truth)
    assert score(burst.focus.mean(axis=0), burst.truth).contrast < -0.3
    assert abs(errors.contrast) < 2.5 * image.meta["SDRELERR"] < 0.1
    assert errors.image < 0.25
    assert (image.meta["SDMETHOD"], len(image.patches["LEVEL"])) == ("mean frame", 4)


def test_a_third_engine_gets_its_scans_restored():
    scan = replace(SCAN, frames=48).run()
    assert signal_gain(by_mean(scan).scans["camera1"].data, scan.state_truths()) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("method", ["mfbd", "speckle"])
def test_a_flare_stays_where_it_is_and_as_bright(method):
    burst = replace(SMALL, shape=(160, 160), brightening=Brightening(place=(1, -1))).run()
    with pytest.warns(RestorationWarning) as said:
        image = restore(burst, method=method, patch=64)
    assert any("the Sun changes" in str(each.message) for each in said)
    ribbon = np.s_[92:112, 30:86]
    assert np.std((image.data - burst.truth)[ribbon]) < 0.2 * burst.truth[ribbon].std()


def test_the_seed_moves_the_contrast_by_less_than_a_third_of_its_error():
    burst = replace(SMALL, defocus=0, frames=32).run()
    one, other = (restore(burst, seed=seed).meta for seed in (0, 1))
    assert 0 < abs(one["CONTRAST"] / other["CONTRAST"] - 1) < one["SDRELERR"] / 3


def test_an_unknown_exposure_widens_the_error_bar(burst, clean):
    options = burst.options()
    del options["frames"].meta["XPOSURE"]
    image = sd_plugin.restore(**options | QUICK)
    assert image.meta["SDRELERR"] > 1.2 * clean.meta["SDRELERR"]
    assert abs(score(image.data, burst.truth).contrast) < 2 * image.meta["SDRELERR"]
    assert "exposure" in image.tables["ERRORS"]["TERM"]


def test_the_sky_beyond_a_limb_gets_its_level():
    burst = replace(SMALL, shape=(176, 176), scene="limb", defocus=0, seed=2).run()
    error = (restore(burst, method="speckle").data - burst.truth) / burst.truth.max()
    assert abs(error[burst.truth < 0.03 * burst.truth.max()].mean()) < 0.01

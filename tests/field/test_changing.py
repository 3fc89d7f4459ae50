from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, restore_frames, restore_quickly

from sd_plugin import RestorationWarning
from sd_plugin.simulate.events import Brightening
from sd_plugin.simulate.score import score


@pytest.mark.parametrize("defocus", [0, 1], ids=["in focus", "with a pair"])
def test_a_flare_does_not_mislead_the_fit(defocus):
    burst = replace(SMALL, shape=(112, 112), defocus=defocus, brightening=Brightening(5)).run()
    with pytest.warns(RestorationWarning, match="the Sun changes during the burst"):
        image = restore_quickly(burst, patch=112)
    assert list(image.patches["FLAG"]) == ["scene changes"]
    assert score(image.data, burst.truth).image < score(burst.focus.mean(axis=0), burst.truth).image


def test_a_flare_at_the_limb_is_judged_against_the_disc_and_not_the_sky():
    burst = replace(SMALL, shape=(208, 208), scene="limb", defocus=0, brightening=Brightening(10)).run()
    with pytest.warns(RestorationWarning, match="the Sun changes during the burst"):
        image = restore_quickly(burst)
    assert score(image.data, burst.truth).image < score(burst.focus.mean(axis=0), burst.truth).image


def test_frames_that_no_wavefronts_explain_are_flagged(burst):
    signs = np.resize([1, 1, -1], len(burst.focus))[:, None, None]
    frames = 1000 + signs * (burst.focus - 1000)
    with pytest.warns(RestorationWarning, match="no wavefronts explain the frames"):
        image = restore_frames(burst, frames, defocused=None, defocus=None, mend="marked", patch=112)
    assert set(image.patches["FLAG"]) == {"poor fit"}

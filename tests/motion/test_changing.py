from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, restore_frames, restore_quickly

from sd_plugin import RestorationWarning
from sd_plugin.field.exposures import Exposures
from sd_plugin.motion.changing import scene_of
from sd_plugin.optics.imaging import defocus_only
from sd_plugin.simulate.events import Brightening
from sd_plugin.simulate.scenes import granulation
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
    assert np.corrcoef(image.data.ravel(), burst.truth.ravel())[0, 1] > 0.98
    assert image.patches["MISFIT"].max() < 0.1


def test_a_star_s_speckles_are_no_change():
    burst = replace(SMALL, scene="point", shape=(128, 128), r0=(0.06, 0.06), defocus=0, noise=0).run()
    exposures = Exposures(
        cubes=(burst.focus,),
        aberrations=defocus_only(0),
        cutoff=SMALL.cutoff(),
        variance_scales=np.ones(SMALL.frames),
        instants=np.arange(SMALL.frames),
    )
    assert not scene_of(exposures).changing.any()


def test_frames_that_no_wavefronts_explain_are_flagged(burst):
    signs = np.resize([1, 1, -1], len(burst.focus))[:, None, None]
    frames = 1000 + signs * (burst.focus - 1000)
    with pytest.warns(RestorationWarning, match="the wavefronts explain the frames poorly"):
        image = restore_frames(burst, frames, defocused=None, defocus=None, mend="marked", patch=112)
    assert "ok" not in set(image.patches["FLAG"])


def test_what_the_motion_brings_in_at_the_rim_is_no_change():
    rng = np.random.default_rng(0)
    scene = 1000 * granulation(160, 0.045, rng)
    scene[:, 130:] *= 0.3  # an umbra, just outside the first frame
    frames = np.array([scene[20:116, 30 + step : 126 + step] for step in range(12)]) + rng.normal(0, 3, (12, 96, 96))
    exposures = Exposures(
        cubes=(frames.astype(np.float32),),
        aberrations=defocus_only(0),
        cutoff=SMALL.cutoff(),
        variance_scales=np.ones(12),
        instants=np.arange(12),
    )
    assert not scene_of(exposures).changing.any()

import numpy as np
import pytest
from helpers import SMALL, read_frames

from sd_plugin import CalibrateStep, RestorationWarning

FIXED = {
    "hot cluster": (np.s_[40:43, 60:63], lambda pixels: pixels + 700),
    "weak column": (np.s_[:, 77], lambda pixels: 0.5 * pixels),
    "two dead columns": (np.s_[:, 30:32], lambda pixels: 0 * pixels + 12),
    "counter": (np.s_[0, :4], lambda pixels: 30_000 + np.arange(16)[:, None] * [1, 50, 7, 300]),
}


def assert_mended(burst, mended, bad):
    np.testing.assert_array_equal(mended.mask, bad)
    np.testing.assert_array_equal(mended.data[:, ~bad], burst.focus[:, ~bad])
    assert (mended.data - burst.focus)[:, bad].std() < 0.2 * burst.focus.std()


@pytest.mark.parametrize("name", FIXED)
def test_what_the_camera_adds_to_every_frame_is_filled_and_masked(burst, name):
    (where, spoil), cube, bad = FIXED[name], burst.focus.copy(), np.zeros(SMALL.shape, bool)
    cube[:, *where], bad[where] = spoil(cube[:, *where]), True
    assert_mended(burst, CalibrateStep()(read_frames(burst, cube)), bad)


def test_a_particle_track_is_filled_masked_and_named(burst):
    cube, bad = burst.focus.copy(), np.zeros(SMALL.shape, bool)
    bad[20 + np.arange(30) // 3, 50 + np.arange(30)] = True
    cube[6, bad] += 900
    with pytest.warns(RestorationWarning, match="particle hits .* frames 6$"):
        assert_mended(burst, CalibrateStep()(read_frames(burst, cube)), bad)


def test_an_unlit_border_with_its_own_noise_is_masked(burst):
    cube = burst.focus.copy()
    cube[:, -9:] = np.random.default_rng(0).normal(40, 3, cube[:, -9:].shape)
    mask = CalibrateStep()(read_frames(burst, cube)).mask
    assert mask[-9:].all()
    assert not mask[:-10].any()


def test_a_mirrored_scene_has_no_bad_pixels(burst):
    read = read_frames(burst, np.pad(burst.focus[:8], ((0, 0), (0, 700), (0, 700)), "symmetric"))
    assert CalibrateStep()(read) is read

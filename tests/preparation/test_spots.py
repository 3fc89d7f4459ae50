from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, read_frames
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j1

from sd_plugin import CalibrateStep, RestorationWarning, SelectFramesStep
from sd_plugin.data.provenance import recorded_warnings
from sd_plugin.preparation.spots import find_spots
from sd_plugin.simulate.atmosphere import Atmosphere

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
    where, spoil = FIXED[name]
    cube = burst.focus.copy()
    bad = np.zeros(SMALL.shape, bool)
    cube[:, *where] = spoil(cube[:, *where])
    bad[where] = True
    rows, columns = (f"{each.min()}-{each.max()}".removesuffix(f"-{each.min()}") for each in np.nonzero(bad))
    with pytest.warns(RestorationWarning, match=f": {bad.sum()} at x {columns}, y {rows};") as said:
        mended = CalibrateStep()(read_frames(burst, cube))
    assert_mended(burst, mended, bad)
    assert recorded_warnings(mended.meta) == [str(said[0].message)]


@given(st.floats(0.25, 0.72), st.floats(0.01, 1e4), st.tuples(st.floats(0, 39), st.floats(0, 39)))
def test_no_star_is_a_fault_however_bright_and_wherever_it_is(cutoff, height, place):
    radius = np.pi * cutoff * np.hypot(*(np.indices((40, 40)) - np.reshape(place, (2, 1, 1)))) + 1e-9
    image = 1 + height * (2 * j1(radius) / radius) ** 2 + np.random.default_rng(0).normal(0, 0.002, radius.shape)
    spots = find_spots(image, np.zeros(image.shape, bool), cutoff, np.zeros(image.shape))
    assert not spots.faulty.any()
    assert not spots.doubtful.any()


@given(st.floats(0.25, 0.6), st.sampled_from([-0.9, 0.1, 50]), st.tuples(st.integers(0, 39), st.integers(1, 38)))
def test_a_lone_pixel_is_a_fault_wherever_it_is(cutoff, height, place):
    image = 1 + np.random.default_rng(0).normal(0, 0.002, (40, 40))
    image[place] += height
    spots = find_spots(image, np.zeros(image.shape, bool), cutoff, np.zeros(image.shape))
    assert np.argwhere(spots.faulty).tolist() == [list(place)]


def test_bright_points_stay_and_a_hot_pixel_among_them_goes():
    burst = replace(SMALL, scene="bright_points", r0=(0.3, 0.3), defocus=0, atmosphere=Atmosphere(84, 0.1)).run()
    burst.focus[:, 50, 60] += 400
    with pytest.warns(RestorationWarning, match="1 at x 60, y 50; --mend"):
        assert CalibrateStep()(read_frames(burst)).mask.sum() == 1


def test_mending_can_be_limited_to_what_the_files_mark(burst):
    cube = burst.focus * np.linspace(0.95, 1.05, 16, dtype=np.float32)[:, None, None]
    cube[:, 40:43, 60:63] += 700
    cube[5, 60:] = np.roll(cube[5, 60:], 30, axis=1)
    cube[:, 20, 21] = cube[9, :50] = np.nan
    with pytest.warns(RestorationWarning) as said:
        burst = SelectFramesStep(mend="marked")(CalibrateStep(mend="marked")(read_frames(burst, cube)))
    assert burst.dropped == (("the array frame 9", "missing pixels"),)
    assert np.argwhere(burst.mask).tolist() == [[20, 21]]
    np.testing.assert_array_equal(burst.data[:, ~burst.mask], np.delete(cube, 9, axis=0)[:, ~burst.mask])
    assert "kept as asked, though they seem damaged: the array frame 5 (torn" in str(said[0].message)
    assert "1 at x 21, y 20" in " ".join(" ".join(burst.meta["HISTORY"]).split())


def test_a_particle_track_is_filled_masked_and_named(burst):
    cube = burst.focus.copy()
    bad = np.zeros(SMALL.shape, bool)
    bad[20 + np.arange(30) // 3, 50 + np.arange(30)] = True
    cube[6, bad] += 900
    with pytest.warns(RestorationWarning, match="particle hits .* frame 6$"):
        assert_mended(burst, CalibrateStep()(read_frames(burst, cube)), bad)


def test_a_mirrored_scene_has_no_bad_pixels(burst):
    read = read_frames(burst, np.pad(burst.focus[:8], ((0, 0), (0, 700), (0, 700)), "symmetric"))
    assert CalibrateStep()(read) is read

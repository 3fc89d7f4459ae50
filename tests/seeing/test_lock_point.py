from dataclasses import replace

import numpy as np
import pytest
from helpers import method_for

from sd_plugin.motion.coarse import Grid
from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.seeing.lock_point import Profiles

SIDE, PIXEL = 200, 0.1
GRID = Grid((SIDE, SIDE), 0.5, (40, 40))
MODEL = method_for(36, patch=64, pixel=PIXEL)


def profiles(chance):
    """Of skies whose blur and unrest grow evenly with the distance from the lock point."""
    rng = np.random.default_rng(0)
    arcsec = rng.uniform(0, 60, (200, 8))
    return Profiles.of(ARCSEC * arcsec, arcsec[..., None] * np.ones(6), arcsec / 10 + rng.normal(0, chance, (200, 8)))


def sharpest(blur):
    return np.array(np.unravel_index(blur.argmin(), blur.shape))


def test_the_blur_is_least_where_the_frames_are_calmest():
    rows, columns = np.ix_(*GRID.places)
    unrest = PIXEL * np.hypot(rows - 60, columns - 130) / 10
    assert sharpest(profiles(0.02).over_field(GRID, unrest, MODEL)) == pytest.approx([60, 130], abs=10)


def test_frames_that_tell_nothing_leave_the_lock_point_in_the_middle_of_the_uncropped_field():
    vague, unrest = profiles(10), np.zeros(GRID.shape)
    corner = replace(MODEL, uncropped=((0, 0), (2 * SIDE, 2 * SIDE)))
    assert sharpest(vague.over_field(GRID, unrest, MODEL)) == pytest.approx([100, 100], abs=10)
    assert np.all(sharpest(vague.over_field(GRID, unrest, corner)) > 160)

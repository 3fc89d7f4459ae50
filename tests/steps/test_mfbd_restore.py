from dataclasses import replace

import numpy as np
import pytest
from astropy.nddata import NDData
from helpers import OPTICS, SMALL, difference, restore, restore_files

import sd_plugin
from sd_plugin import InputError, Pipeline, RestorationWarning
from sd_plugin.simulate.score import score


def test_undersampled_frames_work_or_are_told_the_sampling_needed(burst):
    coarse = replace(SMALL, pixel=0.062).run()
    with pytest.warns(RestorationWarning, match="undersampled.*0.05157 arcsec"):
        assert score(restore(coarse).data, coarse.truth).image < 0.1
    with pytest.raises(InputError, match=r"undersampled: 0.1 arcsec per pixel, where 0.05157"):
        restore(burst, pixel_scale="0.1 arcsec")


def test_one_focused_frame_is_restored_with_a_warning(burst):
    with pytest.warns(RestorationWarning, match="one focused frame"):
        image = sd_plugin.restore(burst.focus[0], r0="13 cm", workers=1, **OPTICS)
    assert burst.focus[0].std() < image.data.std() < burst.truth.std()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_of_intensity_does_not_matter(burst, clean, scale):
    image = restore(burst, frames=NDData(burst.focus * scale, meta=burst.header()), defocused=burst.defocused * scale)
    assert difference(image.data / np.float64(scale), clean) < 0.005


@pytest.mark.parametrize("noise", [0, 1])
def test_a_field_without_any_structure(noise):
    frames = 100 + noise * np.random.default_rng(0).standard_normal((6, 64, 64))
    image = sd_plugin.restore(frames, r0="12 cm", workers=1, **OPTICS)
    assert set(image.patches["FLAG"]) == {"no structure"}
    assert np.abs(image.data - 100).max() < 0.5


def test_swapped_channels_are_noticed(folder):
    with pytest.warns(RestorationWarning, match="swapped"):
        restore_files("defocused.fits", defocused="focus.fits", tail="none")


def test_r0_without_the_tail_is_noticed(burst):
    with pytest.warns(RestorationWarning, match="add the step sd_tail"):
        Pipeline(["kl_basis", "mfbd_restore"]).run(sd_plugin.read_burst(**burst.options()), workers=1)

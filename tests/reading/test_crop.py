import numpy as np
import pytest
from astropy.io import fits
from helpers import difference, restore_files

import sd_plugin
from sd_plugin import InputError

CROP, PART = [24, 120, 8, 104], np.s_[8:104, 24:120]


@pytest.mark.parametrize("name", ["focus.fits", "packed.fits.gz", "tiled.fits"])
def test_a_part_is_read_with_its_own_coordinates(folder, burst, name):
    fits.writeto("packed.fits.gz", burst.focus, burst.header())
    fits.CompImageHDU(burst.focus, burst.header(), compression_type="GZIP_1", quantize_level=0).writeto("tiled.fits")
    whole, part = (sd_plugin.read_burst(name, diameter="1 m", crop=crop) for crop in (None, CROP))
    np.testing.assert_array_equal(part.data, burst.focus[:, *PART])
    np.testing.assert_allclose(part.wcs.pixel_to_world_values(0, 0), whole.wcs.pixel_to_world_values(24, 8))


def test_a_part_is_calibrated_and_restored_with_a_mirrored_camera(folder, burst, quick):
    dark = np.random.default_rng(0).normal(100, 20, burst.truth.shape)
    for name, cube in (("focus", burst.focus), ("defocused", burst.defocused[..., ::-1])):
        fits.writeto(f"{name}.fits", cube + dark, burst.header(), overwrite=True)
    image = restore_files(crop=CROP, dark=dark, defocused_dark=dark)
    assert difference(image, quick.data[PART], np.s_[12:-12, 12:-12]) < 0.05
    assert image.meta["CRPIX1"] == quick.meta["CRPIX1"] - 24


@pytest.mark.parametrize("crop", [[0, 129, 0, 64], [50, 60, 0, 64], [64, 0, 0, 64]])
def test_a_part_outside_the_frames_or_too_small_is_refused(folder, crop):
    with pytest.raises(InputError, match="crop: .* within 128 x 112"):
        restore_files(crop=crop)


def test_a_small_part_takes_its_camera_map_from_the_whole_frames(scan):
    burst = sd_plugin.read_burst(**scan.options(), crop=[70, 118, 10, 58])
    header = sd_plugin.AlignChannelsStep()(burst).meta
    assert header["SDMAP1"] == header["SDMAP2"] == str(np.eye(3).tolist())

import numpy as np
import pytest
from astropy.io import fits
from helpers import OPTICS, SMALL, restore_files

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.data.times import iso
from sd_plugin.options.input import Input
from sd_plugin.reading.overrides import retimed
from sd_plugin.reading.recording import Recording

# Astropy says so when these tests read their own files with it.
pytestmark = pytest.mark.filterwarnings("ignore:'datfix' made the change")


TIMES = [iso(SMALL.start + SMALL.cadence * n) for n in range(SMALL.frames)]


def test_channels_of_unequal_length_are_matched_by_time(folder, burst):
    header = burst.header()
    header["DATE-BEG"] = TIMES[3]
    fits.writeto("late.fits", burst.defocused[3:], header)
    with pytest.warns(RestorationWarning, match="3 frames of focus.fits have no partner"):
        read = sd_plugin.read_burst("focus.fits", diameter="1m", defocused="late.fits", defocus=1, r0="r0.csv")
    np.testing.assert_array_equal(read.data, burst.focus[3:])
    np.testing.assert_allclose(read.r0.value, burst.r0[3:], atol=1e-6)
    fits.writeto("untimed.fits", burst.defocused[3:])
    with pytest.raises(InputError, match="unequal length.*untimed.fits has 13 frames without times"):
        restore_files(defocused="untimed.fits")


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((10_001, 32, 32), "limit of 10000"),
        ((32, 20_000), "limit of 16384"),
        ((5000, 4000, 4000), "past the limit"),
        ((3, 8, 8), "too small"),
        ((2, 2, 32, 32), "not an image"),
        ((100,), "not an image"),
    ],
)
def test_sizes_past_the_limits_are_refused(shape, cause):
    with pytest.raises(InputError, match=cause):
        sd_plugin.read_burst(np.broadcast_to(np.float32(1), shape), **OPTICS)


def test_frames_of_unequal_shape_are_refused(folder, burst):
    fits.writeto("small.fits", burst.defocused[:, :100], burst.header())
    with pytest.raises(InputError, match="unequal shape.*small.fits"):
        restore_files(["focus.fits", "small.fits"])
    with pytest.raises(InputError, match="unequal shape.*small.fits"):
        restore_files(defocused="small.fits")


KNOWN = {"diameter": "1 m", "r0": "12 cm"}


def test_a_restored_image_among_the_frames_is_left_out(folder, burst, clean):
    clean.write("focus-restored.fits")
    np.testing.assert_array_equal(sd_plugin.read_burst("focus*.fits", **KNOWN).data, burst.focus)


def test_cubes_with_one_start_are_counted_on_and_say_so_until_they_are_retimed(folder):
    recording = Recording.open(["focus.fits", "defocused.fits"]).select(np.arange(4, 30))
    assert recording.one_start
    np.testing.assert_allclose(np.diff(recording.times), 0.04, atol=1e-5)
    assert not Recording.open("focus.fits").one_start
    assert not retimed([recording], Input.of({"cadence": "1 s"}))[0].one_start


def test_two_cameras_in_one_folder_are_noticed(folder):
    with pytest.warns(RestorationWarning, match="begin at the same time"):
        sd_plugin.read_burst(".", **KNOWN)


def test_a_dark_among_the_frames_is_noticed(folder, burst):
    fits.writeto("focus-dark.fits", burst.focus[0], burst.header() + fits.Header({"IMAGETYP": "dark"}))
    with pytest.warns(RestorationWarning, match="differ in IMAGETYP"):
        sd_plugin.read_burst("focus*.fits", **KNOWN)


def test_channels_may_share_a_file_but_not_a_wavelength_in_silence(folder, burst):
    hdus = [fits.ImageHDU(cube, burst.header()) for cube in (burst.focus, burst.defocused)]
    hdus[1].header["WAVELNTH"] *= 1.2
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("both.fits")
    with pytest.warns(RestorationWarning, match="states 600 nm"):
        read = sd_plugin.read_burst("both.fits[1]", defocused="both.fits[2]", defocus=1, **KNOWN)
    np.testing.assert_array_equal(read.defocused[0].data, burst.defocused)

"""Headers and files as other telescopes and capture programs write them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from helpers import OPTICS

import sd_plugin
from sd_plugin import InputError, RestorationWarning

pytestmark = pytest.mark.usefixtures("empty")

FRAMES = np.random.default_rng(0).normal(1000, 10, (6, 40, 48)).astype(np.float32)


def burst_with(cards, **options):
    fits.writeto("a.fits", FRAMES, fits.Header({"CADENCE": 0.1} | cards), overwrite=True)
    return sd_plugin.read_burst("a.fits", **options)


def write_hifi(name, frames, *, first=0):
    """The HDUs are not in the order of their times."""
    hdus = [
        fits.PrimaryHDU(
            header=fits.Header({"TELESCOP": "GREGOR", "INSTRUME": "HiFI", "DATE-OBS": "2019-06-01T08:00:00"})
        )
    ]
    for number in (1, 0, *range(2, len(frames))):
        for camera in (first, 1 - first):
            header = fits.Header({"WAVELNTH": ("430.7   ", "450.6")[camera]})
            header["TIMEOFFS"] = 5000 + 20 * number, "[ms]"
            hdus.append(fits.ImageHDU(frames[number] + 500 * camera, header))
    fits.HDUList(hdus).writeto(name)


@pytest.mark.parametrize("first", [0, 1])
def test_hifi_files_are_sorted_by_camera_and_by_time(first):
    write_hifi("a.fts", FRAMES, first=first)
    with pytest.warns(RestorationWarning, match="430.7 nm and 450.6 nm take turns; taking 430.7 nm"):
        np.testing.assert_array_equal(sd_plugin.read_burst("a.fts").data, FRAMES)
    burst = sd_plugin.read_burst("a.fts", wavelength="4506 Angstrom")
    np.testing.assert_array_equal(burst.data, FRAMES + 500)
    np.testing.assert_allclose(np.diff(burst.times), 0.02, atol=1e-5)
    assert (burst.optics.diameter, burst.optics.pixel_scale) == (1.44 * u.m, 0.0286 * u.arcsec)
    np.testing.assert_array_equal(sd_plugin.read_burst(f"a.fts[{1 + first}::2]").data, FRAMES)


def test_a_wavelength_of_neither_hifi_camera_is_warned_of():
    write_hifi("a.fts", FRAMES)
    with pytest.warns(RestorationWarning, match="neither is at 656.3 nm; taking 450.6 nm"):
        sd_plugin.read_burst("a.fts", wavelength="656.3 nm", pixel_scale="0.03 arcsec")


@pytest.mark.parametrize(("key", "names"), [("WAVELNTH", (430.7, 450.6)), ("FILTNOTE", ("G band", "continuum"))])
def test_a_mean_dark_with_one_frame_of_each_camera_gives_the_cameras_own(key, names):
    darks = [fits.ImageHDU(np.full((40, 48), 10.0 + n), fits.Header({key: name})) for n, name in enumerate(names)]
    fits.HDUList([fits.PrimaryHDU(), *darks]).writeto("dark.fts")
    burst = burst_with({key: names[1]}, **OPTICS | {"wavelength": "450.6 nm"})
    assert sd_plugin.kit.open_frames("dark.fts", like=burst.cameras.focus).mean() == pytest.approx(11)


def test_an_instrument_that_is_given_by_name_has_its_unit_of_exposure():
    assert burst_with({"EXPTIME": 20}, instrument="NVST", **OPTICS).frames.exposure == 20 * u.ms


@pytest.mark.parametrize(("choice", "numbers"), [("2:5", [1, 2, 3]), ("-2:", [4, 5]), ("::3", [2, 5])])
def test_a_slice_counts_hdus_as_python_does(choice, numbers):
    fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, FRAMES)]).writeto("a.fits")
    np.testing.assert_array_equal(sd_plugin.read_burst(f"a.fits[{choice}]", **OPTICS).data, FRAMES[numbers])
    for wrong in ("9:", "::0"):
        with pytest.raises(InputError, match="no image in the HDUs|step of zero"):
            sd_plugin.read_burst(f"a.fits[{wrong}]", **OPTICS)


@pytest.mark.parametrize(
    ("cards", "due"),
    [
        ({"TELESCOP": "FSO NVST", "WAVELEN": "7058", "EXPTIME": "1.5", "CDELT1": "0.052"}, (1, 705.8, 0.052, 1.5)),
        ({"TELESCOP": "BBSO GST", "AWAVLNTH": 7057.0, "EXPTIME": 0.001, "CDELT1": 0.034}, (1.6, 705.7, 0.034, 1)),
        ({"APTDIA": 150, "FOCALLEN": 3000, "XPIXSZ": 2.9, "WAVELNTH": 540, "EXPTIME": 0.002}, (0.15, 540, 0.19939, 2)),
        (
            {"TELESCOP": "Dunn", "INSTRUME": "CHROMIS", "WAVELNTH": 400, "CDELT1": 0.05, "EXPOSURE": "0.006 Sec"},
            (0.76, 400, 0.05, 6),
        ),
    ],
)
def test_the_optics_are_understood(cards, due):
    burst = burst_with(cards)
    optics = burst.optics
    found = optics.diameter / u.m, optics.wavelength / u.nm, optics.pixel_scale / u.arcsec, burst.exposure / u.ms
    assert [float(each) for each in found] == pytest.approx(due, rel=1e-4)


def test_tiles_of_a_mosaic_are_named_and_void_r0_is_left_out():
    for number, frame in enumerate(FRAMES):
        late = number > 3
        cards = {
            "TELESCOP": "DKIST",
            "CRPIX2": 20.0 - 3000 * late,
            "ATMOS_R0": 0.1 + 0.1 * late,
            "OOBSHIFT": 101 * late,
        }
        fits.writeto(f"{number}.fits", frame, fits.Header(cards))
    with pytest.warns(RestorationWarning) as said:
        burst = sd_plugin.read_burst("*.fits", **OPTICS)
    assert any("tiles of a mosaic" in str(each.message) for each in said)
    np.testing.assert_allclose(burst.r0.value, 0.1)

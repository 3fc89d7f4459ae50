import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from helpers import OPTICS

import sd_plugin
from sd_plugin import InputError, RestorationWarning

RNG = np.random.default_rng(0)
SENSOR_DARK = RNG.normal(400, 5, (150, 160)).round()
DARK = SENSOR_DARK[30:142, 12:140]


def calibrated(frames, cards=(), **files):
    burst = sd_plugin.read_burst(NDData(frames, meta=dict(cards)), **OPTICS)
    return sd_plugin.CalibrateStep(mend="marked", **files)(burst).data


@pytest.fixture
def counts(burst, empty):
    return burst.focus[:4].round()


def saved(name, pixels, **cards):
    fits.writeto(name, pixels, fits.Header(cards), overwrite=True)
    return name


def test_a_dark_from_zero_to_one_is_scaled_if_siril_wrote_it_and_else_named(counts):
    with pytest.warns(RestorationWarning, match="multiplied by 65535"):
        found = calibrated(counts + DARK, dark=saved("d.fits", DARK / 65535, PROGRAM="Siril 1.4"))
    np.testing.assert_allclose(found, counts, atol=0.01)
    with pytest.warns(RestorationWarning, match="seems scaled from 0 to 1"):
        calibrated(counts + DARK, dark=saved("d.fits", DARK / 4095))


def test_a_dark_of_other_bits_or_another_black_level_is_named(counts):
    with pytest.warns(RestorationWarning, match="steps of 1 and 16"):
        calibrated(16 * (counts + DARK), dark=saved("d.fits", np.array([DARK, DARK + 1])))
    with pytest.warns(RestorationWarning, match="BLKLEVEL = 5, but the frames have 20"):
        calibrated(counts + DARK, {"BLKLEVEL": 20}, dark=saved("d.fits", DARK, BLKLEVEL=5))


def test_a_flat_of_another_exposure_takes_a_dark_of_its_own(counts):
    gain = RNG.normal(1, 0.02, DARK.shape)
    gain /= gain.mean()
    glow = DARK + np.linspace(0, 500, DARK.shape[1])
    files = {"dark": saved("d.fits", DARK, EXPTIME=0.01), "flat": saved("f.fits", 3000 * gain + glow, EXPTIME=1.0)}
    with pytest.warns(RestorationWarning, match="exposure of 1000 ms.*--flat-dark"):
        calibrated(counts * gain + DARK, **files)
    found = calibrated(counts * gain + DARK, **files, flat_dark=saved("g.fits", glow, EXPTIME=1.0))
    np.testing.assert_allclose(found, counts, rtol=1e-5)


@pytest.mark.parametrize(
    ("cards", "order"),
    [
        ({"XORGSUBF": 12, "YORGSUBF": 30}, 1),
        ({"CCDSEC": "[13:140,31:142]"}, 1),
        ({"XORGSUBF": 12, "YORGSUBF": 30, "ROWORDER": "TOP-DOWN"}, -1),
    ],
)
def test_a_dark_of_the_whole_sensor_is_cut_to_the_frames(counts, cards, order):
    dark = saved("d.fits", SENSOR_DARK[::order], ROWORDER="BOTTOM-UP")
    np.testing.assert_allclose(calibrated(counts + DARK, cards, dark=dark), counts)
    with pytest.raises(InputError, match="has 160 x 150 pixels"):
        calibrated(counts + DARK, dark=dark)


@pytest.mark.filterwarnings("error::sd_plugin.RestorationWarning")
def test_a_dark_that_names_no_telescope_has_its_exposure_in_the_unit_of_the_frames(counts):
    cards = {"TELESCOP": "NVST", "EXPTIME": 20}  # in milliseconds there
    calibrated(counts + DARK, cards, dark=saved("d.fits", DARK, EXPTIME=20))
    with pytest.warns(RestorationWarning, match="exposure of 40 ms, but the frames have 20 ms"):
        calibrated(counts + DARK, cards, dark=saved("d.fits", DARK, EXPTIME=40))

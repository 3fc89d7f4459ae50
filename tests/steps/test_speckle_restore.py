from dataclasses import replace

import numpy as np
import pytest
from astropy.nddata import NDData
from helpers import SCAN, SMALL, difference, invoke, restore, restore_frames

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import false_polarisation, score, signal_gain

LONG = replace(SMALL, shape=(128, 128), frames=60, defocus=0, atmosphere=Atmosphere(36, ao_residual=0.25, ao_last=0.6))


def speckle(burst, **options):
    return restore(burst, method="speckle", **options)


@pytest.fixture(scope="module")
def long():
    return LONG.run()


@pytest.fixture(scope="module")
def image(long):
    return speckle(long, check=True, check_engines=True)


def test_the_image_has_the_true_contrast_within_its_error(long, image):
    errors = score(image.data, long.truth)
    assert abs(errors.contrast) < 2 * image.meta["SDRELERR"] < 0.1
    assert errors.image < 0.08
    assert abs(errors.level) < 0.002


def test_the_output_says_how_it_was_made_and_what_the_adaptive_optics_did(image, tmp_path):
    image.write(tmp_path / "speckle.fits")
    stored = sd_plugin.RestoredImage.from_file(tmp_path / "speckle.fits")
    assert stored.meta["SDMETHOD"] == "speckle"
    assert "SPECKLE-DECONVOLUTION" in stored.meta.values()
    assert stored.ao["EFFICIENCY"][0] == pytest.approx(0.75, abs=0.15)
    assert np.linalg.norm(stored.tables["ERRORS"]["ERROR"]) == pytest.approx(stored.meta["SDRELERR"], rel=0.01)
    assert stored.residual_psf().sum() == pytest.approx(1, abs=0.01)


def test_the_two_engines_agree_and_so_do_the_halves(long, image):
    assert image.meta["SDAGREE"]
    assert image.meta["SDENGCOR"] > 0.99
    assert score(image.renditions["CONTROTH"], long.truth).image < 0.05
    assert image.meta["CONTREVN"] == pytest.approx(image.meta["CONTRODD"], rel=0.05)


def test_the_other_engine_gets_the_r0_that_speckle_has_found():
    image = speckle(replace(LONG, shape=(96, 96), frames=32).run(), r0="unknown", check_engines=True)
    assert image.meta["SDAGREE"]
    assert str(image.meta["HISTORY"]).count("the frames give an r0") == 1


def test_frames_of_noise_alone_are_warned_of(long):
    noise = np.random.default_rng(0).normal(1000, 5, long.focus.shape)
    with pytest.warns(RestorationWarning, match="no structure above their noise"):
        restore_frames(long, noise, method="speckle")


def test_the_workers_do_not_change_the_image(long, image):
    assert difference(speckle(long, workers=2), image) == 0


def test_the_stated_noise_is_that_of_the_image():
    quiet = replace(LONG, noise=0, frames=40).run()
    noises = np.random.default_rng(0).normal(0, 5, (2, *quiet.focus.shape)).astype(np.float32)
    one, other = (restore_frames(quiet, quiet.focus + each, method="speckle") for each in noises)
    assert np.std(one.data - other.data) / np.sqrt(2) == pytest.approx(one.meta["SDNOISE"], rel=0.3)


def test_without_adaptive_optics_the_spectral_ratio_gives_r0():
    free = replace(LONG, shape=(224, 224), frames=32, r0=(0.15, 0.15), atmosphere=Atmosphere(0)).run()
    found = speckle(free, r0="estimate", ao_modes=0)
    assert found.meta["ATMOS_R0"] == pytest.approx(0.15, rel=0.15)
    assert abs(score(found.data, free.truth).contrast) < 2 * found.meta["SDRELERR"]


def test_a_scan_is_restored_through_its_wide_band():
    scan = replace(SCAN, frames=72).run()
    cube = speckle(scan).scans["camera1"]
    truths = scan.state_truths()
    assert max(score(cube.data[tuning, 0], truths[tuning, 0]).image for tuning in range(3)) < 0.08
    assert signal_gain(cube.data, truths) == pytest.approx(1, abs=0.05)
    assert false_polarisation(cube.data, truths, scan.setup.cutoff()) < 0.001


def test_the_command_warns_of_few_frames_and_its_report_names_the_method(folder):
    with pytest.warns(RestorationWarning, match="16 frames are few"):
        invoke("restore focus.fits --diameter 1m --r0 r0.csv --method speckle --workers 1 -o a.fits --report")
    assert "speckle reconstruction" in (folder / "a.html").read_text().lower()


def test_too_few_frames_are_refused(burst):
    with pytest.raises(InputError, match="at least 8 frames"):
        speckle(burst, frame_range=[0, 6])


def test_an_object_of_another_colour_is_refused(burst):
    red = NDData(burst.focus, meta=dict(burst.header()) | {"WAVELNTH": 1.26 * burst.header()["WAVELNTH"]})
    with pytest.raises(InputError, match=r"red: is at .* do not show its PSFs"):
        speckle(burst, linked={"red": red})


def test_a_method_that_does_not_exist_is_refused(burst):
    with pytest.raises(InputError, match="method.*speckle"):
        restore(burst, method="spekle")

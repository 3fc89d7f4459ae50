import html
import json
import re
import warnings
from dataclasses import replace

import astropy.units as u
import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table
from helpers import OPTICS, SMALL, difference, read_frames, restore, restore_files, restore_frames, restore_quickly

import sd_plugin
from sd_plugin import InputError, Pipeline, RestorationWarning
from sd_plugin.field.noise import measure_noise, scene_leak
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.report.page import write_report
from sd_plugin.report.summary import Entry
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score


def test_coarse_pixels_are_restored_without_their_blur_and_with_their_true_noise():
    burst = replace(SMALL, shape=(80, 80), pixel=0.128, frames=24, r0=(0.14, 0.22), noise=0.002).run()
    with pytest.warns(RestorationWarning, match="undersampled.*0.05157 arcsec"):
        image = sd_plugin.restore(**burst.options(), workers=1)
    errors = score(image.data, burst.truth, margin=8)
    assert abs(errors.contrast) < 0.03
    assert errors.image < 0.1
    frames = burst.focus
    true_noise = 0.002 * frames.mean()
    assert measure_noise(frames[:4], 1.25) > 1.15 * true_noise  # the scene reaches the corners of the band
    assert measure_noise(frames[:4], 1.25, leak=scene_leak(frames, 1.25)) == pytest.approx(true_noise, rel=0.1)


def test_pixels_that_are_too_coarse_are_told_the_sampling_needed(burst):
    with pytest.raises(InputError, match=r"undersampled: 0.14 arcsec per pixel, where 0.05157"):
        restore(burst, pixel_scale="0.14 arcsec")


def test_one_focused_frame_is_restored_with_a_warning(burst):
    with pytest.warns(RestorationWarning, match="one focused frame"):
        image = sd_plugin.restore(burst.focus[0], r0="13 cm", workers=1, **OPTICS)
    assert burst.focus[0].std() < image.data.std() < burst.truth.std()


@pytest.mark.parametrize(("scale", "tail"), [(1e-12, "auto"), (1e12, "mean")])
def test_the_unit_of_intensity_does_not_matter(burst, clean, quick, scale, tail):
    image = restore(
        burst, tail=tail, frames=NDData(burst.focus * scale, meta=burst.header()), defocused=burst.defocused * scale
    )
    assert difference(image.data / np.float64(scale), clean if tail == "auto" else quick) < 0.005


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


def test_the_even_and_odd_frames_agree_down_to_a_scale_that_noise_sets(burst):
    noisy = burst.focus + np.random.default_rng(0).normal(0, 25, burst.focus.shape)
    good, poor = (restore_frames(burst, frames, check=True, defocused=None, defocus=None) for frames in (None, noisy))
    limit = 0.045 / SMALL.cutoff()  # λ/D in arcsec
    assert limit < good.meta["SDRESOL"] < 1.5 * limit < poor.meta["SDRESOL"]
    assert good.check["CORRELATION"][:5].min() > 0.98
    assert good.meta["CONTREVN"] != good.meta["CONTRODD"] == pytest.approx(good.meta["CONTRAST"], rel=0.06)
    with pytest.raises(InputError, match="check: needs at least 4 frames"):
        restore(burst, check=True, frame_range=[0, 3])


def test_the_uncertainty_is_the_scatter_that_noise_causes():
    still = replace(SMALL, noise=0).run()

    def noisy(seed):
        first, second = np.random.default_rng(seed).normal(0, 10, (2, *still.focus.shape))
        return restore_frames(still, still.focus + first, defocused=still.defocused + second)

    one, other = noisy(0), noisy(1)
    assert one.uncertainty.array.mean() == pytest.approx((one.data - other.data).std() / np.sqrt(2), rel=0.2)
    np.testing.assert_allclose(ccdproc.gain_correct(one, 2 * u.one).uncertainty.array, 2 * one.uncertainty.array)


def test_a_cameras_own_defocus_and_aberration_are_found_and_can_be_given():
    setup = replace(SMALL, defocus=1.2, camera=0.4)
    burst, true = setup.run(), setup.aberrations()[1][:10]
    with pytest.warns(RestorationWarning) as said:
        image = restore_quickly(burst, defocus=1)
    of_defocus, of_aberration = (str(each.message) for each in said)
    waves = re.search(r"its defocus is (\S+) waves, not the 1.00", of_defocus)[1]
    assert float(waves) == pytest.approx(true[2] / ONE_WAVE, abs=0.05)
    rms = re.search(r"has (\S+) rad rms of aberration of its own", of_aberration)[1]
    assert float(rms) == pytest.approx(np.linalg.norm(true[3:]), abs=0.05)
    found = json.loads(image.meta["SDABER1"])
    assert np.linalg.norm((found - true)[2:]) < 0.1
    assert score(image.data, burst.truth).image < 0.05
    with warnings.catch_warnings(action="error"):
        assert difference(restore_quickly(burst, defocus=1, defocused_aberration=found), image) < 0.025


def test_image_motion_that_differs_across_the_field_gets_smaller_patches_and_a_night_keeps_to_them(burst):
    torn = replace(SMALL, shape=(176, 176), frames=6, defocus=0, atmosphere=Atmosphere(36, warp=2.5)).run()
    header = restore_quickly(torn, patch=None).meta
    assert header["SDPATCH"] < restore_quickly(burst, patch=None).meta["SDPATCH"] == 112
    calm = sd_plugin.KLBasisStep(modes=12)(read_frames(burst)[:4])
    assert sd_plugin.MFBDRestoreStep(workers=1).keep_alike(header)(calm).meta["SDPATCH"] == header["SDPATCH"]


def test_the_header_describes_the_image_and_not_its_first_frame(burst):
    header = fits.Header({"XPOSURE": 0.01, "FRAMENUM": 7, "FILENAME": "raw.fits"}) + burst.header()
    found = restore_quickly(burst, frames=NDData(burst.focus, meta=header), frame_range=[5, 15]).meta
    assert [found[f"DATE-{key}"][17:22] for key in ("BEG", "AVG", "END")] == ["00.20", "00.38", "00.57"]
    assert (found["XPOSURE"], found["TEXPOSUR"], found["NSUMEXP"]) == (0.1, 0.01, 10)
    assert not {"FRAMENUM", "FILENAME"} & set(found)


def test_the_error_budget_is_stored_and_reported_term_by_term(clean, tmp_path):
    clean.write(tmp_path / "out.fits")
    terms = Table.read(tmp_path / "out.fits", "ERRORS")
    assert np.linalg.norm(terms["ERROR"]) == pytest.approx(clean.meta["SDRELERR"], abs=1e-5)
    write_report([Entry("out", tmp_path / "out.fits")], tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text()
    assert all(meaning in html.unescape(page) for meaning in terms["MEANING"][np.argsort(terms["ERROR"])[-2:]])


def test_a_measured_static_aberration_mends_a_burst_in_focus():
    air = Atmosphere(36, ao_residual=0.2, wind=10)  # in mere instants, the fit finds most of it by itself
    setup = replace(SMALL, defocus=0, static=0.6, atmosphere=air, exposure=0.015, seed=5)
    burst = setup.run()
    blind = restore(burst)
    given = restore(burst, static_aberration=setup.aberrations()[0][:10])
    assert score(given.data, burst.truth).image < 0.85 * score(blind.data, burst.truth).image
    for image, applies in ((blind, True), (given, False)):
        assert ("static_aberration" in image.tables["ERRORS"]["TERM"]) == applies

"""r0 from the frames, alone and beside one that was given."""

import warnings
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from helpers import SMALL, restore, restore_frames

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.report.page import write_report
from sd_plugin.report.summary import Entry
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import score
from sd_plugin.simulate.simulation import Simulation

AIR = Atmosphere(36, ao_residual=0.2, ao_last=0.6, wind=8)
FOCUSED = replace(SMALL, shape=(192, 192), frames=32, defocus=0, r0=(0.12, 0.12), atmosphere=AIR, exposure=0.004)


def measured(burst, **options):
    """The seeing as the step sd_tail leaves it."""
    read = sd_plugin.read_burst(**burst.options() | {"r0": None} | options)
    return sd_plugin.SDTailStep(workers=1)(sd_plugin.KLBasisStep(modes=36)(read)).seeing


@pytest.fixture(scope="module")
def focused():
    return FOCUSED.run()


@pytest.fixture(scope="module")
def blind(focused):
    return restore(focused, r0=None)


@pytest.mark.parametrize(("r0", "wind"), [(0.08, 8), (0.12, 4), (0.12, 15), (0.2, 8)])
def test_r0_is_measured_in_focus_behind_adaptive_optics_whatever_the_wind(r0, wind):
    seeing = measured(replace(FOCUSED, r0=(r0, r0), atmosphere=replace(AIR, wind=wind), seed=wind).run())
    assert abs(np.log(seeing.r0[0].to_value(u.m) / r0)) < 2.5 * seeing.error < 0.33


def test_without_any_r0_the_contrast_is_right_and_the_output_tells_of_the_sky(focused, blind, tmp_path):
    assert abs(score(blind.data, focused.truth).contrast) < 2 * blind.meta["SDRELERR"] < 0.15
    assert blind.meta["SDR0GUES"] is True
    assert abs(blind.meta["ATMOS_R0"] - 0.12) < 2.5 * blind.meta["SDR0ERR"]
    assert blind.meta["SDHIGH"] == 0
    sky = {row["QUANTITY"]: row for row in blind.tables["SKY"]}
    assert abs(sky["wind"]["VALUE"] - 8) < 2.5 * sky["wind"]["ERROR"] < 6
    rings = blind.tables["RINGS"]
    assert np.median(np.abs(np.log(rings["MEASURED"] / rings["FITTED"]))) < 0.3
    blind.write(tmp_path / "out.fits")
    write_report([Entry("out", tmp_path / "out.fits")], tmp_path / "out.html")
    assert "Wind across the aperture" in (tmp_path / "out.html").read_text()


def test_both_engines_and_both_words_give_one_r0(focused, blind):
    found = restore(focused, r0="estimate", method="speckle")
    assert found.meta["ATMOS_R0"] == blind.meta["ATMOS_R0"]


def test_a_given_r0_holds_and_the_frames_object_only_to_a_wrong_one(focused):
    with warnings.catch_warnings(action="error", category=RestorationWarning):
        assert restore(focused, method="speckle").meta["ATMOS_R0"] == pytest.approx(0.12)
    with pytest.warns(RestorationWarning, match=r"but 19.0 cm was given, which is 1\.\d+ times that. The given r0"):
        assert restore(focused, r0="19 cm", method="speckle").meta["ATMOS_R0"] == pytest.approx(0.19)


def test_an_r0_that_is_far_too_high_does_not_hide_what_the_frames_show():
    burst = Simulation(shape=(112, 112), frames=20, r0=(0.1, 0.14)).run()
    with pytest.warns(RestorationWarning, match="but 30.0 cm was given"):
        assert restore(burst, r0="30 cm").meta["SDR0SEEN"] == pytest.approx(0.12, rel=0.3)


def test_an_r0_with_an_error_is_weighed_against_the_frames(focused, blind):
    seen, error = blind.meta["SDR0SEEN"], blind.meta["SDR0SERR"] / blind.meta["SDR0SEEN"]
    image = restore(focused, r0="14 cm", r0_error="10%", method="speckle")
    due = np.exp(np.average(np.log([0.14, seen]), weights=[0.1**-2, error**-2]))
    assert image.meta["ATMOS_R0"] == pytest.approx(due, rel=0.02)
    assert image.meta["SDR0ERR"] / due < min(0.1, error)
    assert image.meta["SDRELERR"] == pytest.approx(np.linalg.norm(image.tables["ERRORS"]["ERROR"]), rel=1e-3)


def test_frames_that_cannot_tell_get_the_usual_r0_and_a_wide_error_or_are_refused(focused, blind):
    with pytest.warns(RestorationWarning, match="do not show r0, since they are fewer than 4"):
        few = restore(focused, r0="unknown", frame_range=[0, 3])
    assert (few.meta["ATMOS_R0"], few.meta["SDR0ERR"]) == pytest.approx((0.1, 0.04))
    assert few.meta["SDRELERR"] > 3 * blind.meta["SDRELERR"]
    noise = np.random.default_rng(0).normal(1000, 5, (3, 192, 192))
    with pytest.raises(InputError, match="r0 cannot be estimated from these frames"):
        restore_frames(focused, noise, r0="estimate")

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.special import expit

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.simulate.scenes import granulation
from sd_plugin.timeseries.geometry import Lattice, Rigid, box_around, box_within

INNER = np.s_[..., 28:-28, 28:-28]
moves = st.builds(Rigid, st.floats(-0.2, 0.2), st.complex_numbers(max_magnitude=8))


def series(images, **options):
    return sd_plugin.series(images, workers=1, **options)


def error(found, true):
    return np.std(found[INNER] - true[INNER]) / np.std(true[INNER])


@given(st.lists(moves, min_size=1, max_size=4))
def test_every_image_holds_the_common_field_and_the_whole_field_holds_every_image(path):
    shape = (60, 90)
    own = Lattice.of_image(shape)
    common = box_within(path, shape, margin=0)
    whole = box_around(path, shape)
    for move in path:
        inside = own.indices(move(common.places))
        assert inside.min() > -0.501 and np.all(inside.max(axis=(1, 2)) < np.array(shape) - 0.499)
        held = whole.indices(move.inverse()(own.places))
        assert held.min() > -0.501 and np.all(held.max(axis=(1, 2)) < np.array(whole.shape) - 0.499)


def test_drift_a_jump_and_rotation_are_found_in_images_of_any_order(observer):
    scene = observer.scenes[0]
    shifts = np.array([(0, 0), (1.3, -0.4), (2.2, 0.7), (-14.5, 9.1), (-13, 10), (-12.6, 11.5)])
    angles = np.array([0, 1, 2, 3, 12, 13])
    images = [observer.image(scene, 20 * n, shift=shifts[n], degrees=angles[n]) for n in (3, 0, 5, 1, 4, 2)]
    result = series(images)
    np.testing.assert_allclose(np.transpose([result.table["X_SHIFT"], result.table["Y_SHIFT"]]), shifts, atol=0.03)
    np.testing.assert_allclose(result.table["ANGLE"], angles, atol=0.03)
    assert error(result.data, np.tile(1000 * observer.cut(scene), (6, 1, 1))) < 0.02
    assert np.isnan(result.data[3, :, :10]).all()
    assert np.isfinite(series(images, field="common").data).all()
    padded = series(images, field="all")
    assert np.isfinite(padded.data).sum(axis=(1, 2)) == pytest.approx(128**2, rel=0.02)
    middle = np.rint(padded.wcs.celestial.world_to_pixel_values(*result.wcs.celestial.pixel_to_world_values(60, 70)))
    assert padded.data[0, int(middle[1]), int(middle[0])] == pytest.approx(result.data[0, 70, 60], rel=1e-4)


def test_a_given_rotation_or_path_takes_the_place_of_the_measured_one(observer, tmp_path):
    images = observer.still(4)
    assert list(series(images, rotation="1.5 deg/min").table["ANGLE"]) == pytest.approx([0, 0.5, 1, 1.5])
    Table({"X_SHIFT": [0, 1, 2, 5]}).write(tmp_path / "path.ecsv")
    series(images, path=tmp_path / "path.ecsv", output=tmp_path / "first.fits")
    assert list(series(images, path=tmp_path / "first.fits").table["X_SHIFT"]) == [0, 1, 2, 5]
    Table({"x_shift": [0, 1, 2, 5], "YSHIFT": [0, 0, 0, 0]}).write(tmp_path / "wrong.ECSV", format="ascii.ecsv")
    with pytest.raises(InputError, match="YSHIFT; if Y_SHIFT is meant"):
        series(images, path=tmp_path / "wrong.ECSV")
    with pytest.raises(InputError, match="needs 3 rows"):
        series(images[:3], path=tmp_path / "path.ecsv")


def test_the_warp_goes_and_the_suns_flows_stay(observer):
    """Destretching to a fixed reference would leave the flows' 1.3 pixels, which is an error of 0.4."""
    count = 20
    images = [observer.image(*each, warp=0.6) for each in zip(observer.scenes[:count], observer.times, strict=False)]
    true = 1000 * observer.cut(observer.scenes[:count])
    rigid, steady = (series(images, timescale=each, keep_level=True).data for each in ("0 s", "40 s"))

    def flicker(cube):
        return np.std(np.diff(cube - true, 2, axis=0)[INNER])

    assert flicker(steady) < 0.15 * flicker(rigid)
    assert error(steady, true) < 0.75 * error(rigid, true)


def test_images_without_seeing_come_through_unchanged(observer):
    images = observer.still(12)
    assert error(series(images).data, series(images, timescale="0 s").data) < 0.005


def test_the_level_is_evened_out_and_a_flare_is_not_dimmed(observer):
    ribbon = np.exp(-(((np.arange(192) - 80) / 9) ** 2))[:, None]
    heights = 2 * np.exp(-(((np.arange(12) - 6) / 2) ** 2))
    levels = 1000 * np.random.default_rng(0).uniform(0.8, 1.1, 12)
    scenes = observer.scenes[:12] * (1 + heights[:, None, None] * ribbon)
    images = [observer.image(scenes[n], observer.times[n], level=levels[n]) for n in range(12)]
    result = series(images)
    np.testing.assert_allclose(result.table["LEVEL"], levels / np.median(levels), rtol=0.01)
    assert np.std(result.data[INNER].mean(axis=(1, 2)) / observer.cut(scenes)[INNER].mean(axis=(1, 2))) < 6


@pytest.mark.parametrize("spoilt", [0, 3, 7])
@pytest.mark.parametrize("damage", ["blur", "blank", "another Sun"])
def test_a_spoilt_image_is_flagged_and_derails_no_other(observer, spoilt, damage):
    images = [observer.image(observer.scenes[0], 20 * n, shift=(n, 0)) for n in range(8)]
    pixels = images[spoilt].data
    pixels[:] = {"blur": ndimage.gaussian_filter(pixels, 8), "blank": np.nan, "another Sun": pixels.T[::-1].copy()}[
        damage
    ]
    with pytest.warns(RestorationWarning, match=f"frame {spoilt}: is blurred, blank or unlike"):
        table = series(images).table
    good = np.arange(8) != spoilt
    assert list(table["FLAG"] == "ok") == list(good)
    assert np.ptp((table["X_SHIFT"] - np.arange(8))[good]) < 0.03


def test_a_gap_is_flagged_and_bridged(observer):
    images = [observer.image(observer.scenes[n], observer.times[n], shift=(n / 2, 0)) for n in (0, 1, 2, 3, 12, 13, 14)]
    with pytest.warns(RestorationWarning, match="frame 4: follows a gap"):
        table = series(images).table
    assert table["FLAG"][4] == "after a gap"
    assert table["X_SHIFT"][-1] == pytest.approx(7, abs=0.7)


@pytest.mark.parametrize("rim", ["zero", "NaN", "stop"])
def test_a_rim_that_stands_still_does_not_hold_the_alignment_back(observer, rim):
    images = [observer.image(observer.scenes[0], 20 * n, shift=(-2 * n, n)) for n in range(5)]
    radius = np.hypot(*(np.indices((128, 128)) - 63.5))
    inside = np.pad(np.ones((120, 120)), 4)
    for image in images:
        image.data[:] *= {"zero": inside, "NaN": np.where(inside, 1, np.nan), "stop": expit(60 - radius) + 0.01}[rim]
    result = series(images, field="common")
    assert list(result.table["X_SHIFT"]) == pytest.approx([0, -2, -4, -6, -8], abs=0.2)
    assert np.isfinite(result.data).all()
    assert rim == "stop" or result.data.min() > 300


@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
@pytest.mark.parametrize("damage", [np.nan, "another Sun"])
def test_a_good_image_between_spoilt_ones_stays_good(observer, damage):
    images = [observer.image(observer.scenes[0], 20 * n, shift=(n, 0)) for n in range(8)]
    for turns, number in enumerate((1, 4, 6), start=1):
        images[number].data[:] = damage if damage is np.nan else granulation(128, 0.1, np.random.default_rng(turns))
    table = series(images).table
    assert list(np.flatnonzero(table["FLAG"] != "ok")) == [1, 4, 6]
    assert list(table["X_SHIFT"]) == pytest.approx(range(8), abs=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_another_target_in_a_small_field_is_no_match_and_its_level_is_evened_out(seed):
    one, other = (1000 * granulation(192, 0.05, np.random.default_rng([seed, n]))[:96, :96] for n in range(2))
    with pytest.warns(RestorationWarning, match="frame 2: is not like the image before"):
        table = series(np.array([one, one, 2 * other, 2 * other]), start="2024-06-01T08:30", cadence="20 s").table
    assert table["LEVEL"][3] / table["LEVEL"][0] == pytest.approx(2, rel=0.1)

"""The Sun's own events come through a series whole, and what was taken out is stored."""

import numpy as np
import pytest
from astropy.nddata import StdDevUncertainty
from scipy import ndimage

import sd_plugin
from sd_plugin import InputError

pytestmark = pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")

COLUMNS = np.arange(192)


def series(images, **options):
    return sd_plugin.series(images, workers=1, rotation="0 deg/min", **options)


def observed(observer, scenes, **more):
    levels = 1000 * np.random.default_rng(0).uniform(0.9, 1.05, len(scenes))
    return [
        observer.image(scene, time, level=level, **more)
        for scene, time, level in zip(scenes, observer.times, levels, strict=False)
    ], levels


@pytest.mark.parametrize(("width", "options"), [(50, {}), (77, {}), (110, {"quiet_region": [112, 128, 0, 128]})])
def test_a_wide_flare_keeps_its_height_and_the_quiet_sun_its_level(observer, width, options):
    heights = np.exp(-(((np.arange(16) - 8) / 2.5) ** 2))
    flaring = 1 + heights[:, None, None] * ndimage.gaussian_filter1d(1.0 * (32 + width > COLUMNS), 1)
    images, levels = observed(observer, observer.scenes[:16] * flaring)
    found = np.array(series(images, **options).table["LEVEL"]) / levels
    assert np.ptp(found) / found.mean() < 0.025


@pytest.mark.parametrize("width", [38, 64, 96])
def test_an_oscillation_in_a_part_of_the_field_leaves_the_rest_alone(observer, width):
    wave = np.sin(2 * np.pi * observer.times / 180)
    scenes = observer.scenes * (1 + 0.1 * wave[:, None, None] * (32 + width > COLUMNS))
    levels = [series(observed(observer, each)[0]).table["LEVEL"] for each in (scenes, observer.scenes)]
    assert abs(np.polyfit(wave, levels[0] / levels[1], 1)[0]) < 0.1 * 0.05


@pytest.mark.parametrize("period", [60, 180])
def test_swaying_is_kept_while_the_seeings_warp_goes(observer, period):
    rows, columns = np.indices((192, 192)).astype(float)
    sways = 1.5 * np.sin(2 * np.pi * (observer.times[:, None, None] / period - columns / 64))
    pairs = zip(observer.scenes, sways, strict=True)
    scenes = [ndimage.map_coordinates(scene, [rows - sway, columns], mode="grid-wrap") for scene, sway in pairs]
    calm, swaying = (series(observed(observer, each, warp=0.4)[0]).data for each in (observer.scenes, scenes))
    inner = np.s_[4:-4, 16:-16, 16:-16]
    due = 1000 * observer.cut(scenes - observer.scenes)[inner]
    assert np.sum((swaying - calm)[inner] * due) / np.sum(due**2) > 0.8


def test_an_anchor_stays_in_place_beside_a_flow(observer):
    fixed = ndimage.gaussian_filter1d(1.0 * (COLUMNS < 75), 2)
    scenes = [
        fixed * observer.scenes[0] + (1 - fixed) * ndimage.shift(observer.scenes[0], (0.25 * n, 0)) for n in range(12)
    ]
    images, _ = observed(observer, scenes, warp=0.3)
    assert series(images).table["Y_SHIFT"][-1] > 1
    assert abs(series(images, anchor=[4, 36, 20, 108]).table["Y_SHIFT"][-1]) < 0.4


def test_the_noise_the_mask_and_the_warp_are_stored(observer, tmp_path):
    images = []
    for each in observed(observer, observer.scenes[:8], warp=0.5)[0]:
        mask = np.zeros(each.data.shape, bool)
        mask[60:64, 30:34] = True
        noise = StdDevUncertainty(np.full(mask.shape, 0.01 * each.data.mean()))
        each.meta["SDFORMAT"] = 1
        images.append(sd_plugin.RestoredImage(each.data, unit="DN", meta=each.meta, mask=mask, uncertainty=noise))
    series(images, output=tmp_path / "s.fits")
    stored = sd_plugin.RestoredSeries.from_file(tmp_path / "s.fits")
    assert stored.mask[:, 62, 32].all()
    assert not stored.mask[:, 20:50, 20:100].any()
    assert stored.uncertainty.array[:, 64, 64] == pytest.approx(0.01 * np.nanmean(stored.data), rel=0.05)
    assert 0.25 < np.std(stored.maps["WARP"].data) < 0.6
    assert len(stored[2:5].table) == len(stored[2:5].mask) == 3


def test_a_box_outside_the_images_is_refused(observer):
    with pytest.raises(InputError, match=r"anchor: \[0, 200, 0, 10\] is not"):
        series(observer.still(3), anchor=[0, 200, 0, 10])


def test_a_tiny_anchor_and_a_grey_scale_that_misses_the_images_are_warned_of(observer, tmp_path):
    images = observer.still(3)
    with pytest.warns(sd_plugin.RestorationWarning) as said:
        sd_plugin.series(images, anchor=[20, 24, 20, 24], movie=tmp_path / "a.gif", movie_limits=[-2, -1], workers=1)
    assert {"anchor", "movie_limits"} <= {str(each.message).partition(":")[0] for each in said}

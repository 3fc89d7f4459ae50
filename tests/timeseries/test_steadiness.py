from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, restore_quickly
from scipy import ndimage

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.optics.measures import radial_power

R0 = 0.11 * np.exp(0.2 * np.random.default_rng(2).standard_normal(30))
INNER = np.s_[..., 8:-8, 8:-8]


def series(images, **options):
    return sd_plugin.series(images, workers=1, **options)


def contrast_errors(result, true):
    found, due = (each[INNER].std(axis=(1, 2)) / each[INNER].mean(axis=(1, 2)) for each in (result.data, true))
    return found / due - 1


def test_a_wrong_log_is_noticed_and_corrected(observer):
    images = observer.restored(observer.scenes, R0, 1.3 * R0)
    true = observer.cut(observer.scenes)
    assert contrast_errors(series(images, keep_halo=True), true).mean() < -0.08
    with pytest.warns(RestorationWarning, match=r"as if r0 were 0\.7\d \+- 0\.0\d times what the log says"):
        result = series(images)
    errors = contrast_errors(result, true)
    assert abs(errors.mean()) < min(0.02, 2 * result.meta["SDRELERR"])
    assert errors.std() < 0.005
    np.testing.assert_allclose(result.table["R0"], R0, rtol=0.04)


@pytest.mark.filterwarnings("error::sd_plugin.RestorationWarning")
def test_a_noisy_log_keeps_its_scale_and_loses_its_flicker(observer):
    images = observer.restored(observer.scenes, R0, R0 * np.random.default_rng(0).normal(1, 0.03, 30))
    before, after = (
        contrast_errors(series(images, keep_halo=keep), observer.cut(observer.scenes)) for keep in (True, False)
    )
    assert abs(after.mean()) < 0.01
    assert after.std() < 0.8 * before.std()


@pytest.mark.parametrize("event", ["flare", "oscillation", "pore"])
def test_real_changes_keep_their_amplitude(observer, event):
    y, x = np.indices((192, 192)) - 96
    times = observer.times[:, None, None]
    change = {
        "flare": 1.5 * np.exp(-(((y - x / 3) / 6) ** 2) - (x / 40) ** 2 - ((times - 300) / 50) ** 2),
        "oscillation": 0.03 * np.sin(2 * np.pi * (times / 300 - x / 64)) + 0 * y,
        "pore": -0.6 * times / 600 / (1 + np.exp((np.hypot(y, x) - 4 - times / 50) / 1.5)),
    }[event]
    calm, changed = (
        series(observer.restored(scenes, R0, R0 * np.random.default_rng(0).normal(1, 0.03, 30)), rotation="0 deg/min")
        for scenes in (observer.scenes, observer.scenes * (1 + change))
    )
    true = 1000 * observer.cut(observer.scenes * change)[INNER]
    found = ndimage.gaussian_filter((changed.data - calm.data)[INNER], (0, 2, 2))
    true = ndimage.gaussian_filter(true, (0, 2, 2))
    assert np.sum(found * true) / np.sum(true**2) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("count", "spread", "cause"), [(4, 1, "the series is short"), (20, 0.02, "hardly varies")])
def test_where_the_series_cannot_show_the_scale_it_says_so_and_widens_the_error(observer, count, spread, cause):
    r0 = 0.11 * (R0 / 0.11) ** spread
    with pytest.warns(RestorationWarning, match=cause):
        result = series(observer.restored(observer.scenes[:count], r0, 1.15 * r0))
    assert abs(contrast_errors(result, observer.cut(observer.scenes[:count])).mean()) < 2 * result.meta["SDRELERR"]


@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_one_resolution_evens_out_the_finest_scales(observer):
    setups = [
        replace(SMALL, shape=(96, 96), r0=(r0, r0), frames=10, noise=0.006, seed=n, scene_seed=0, start=SMALL.start + n)
        for n, r0 in enumerate([0.1, 0.25, 0.12])
    ]
    images = [restore_quickly(each.run()) for each in setups]

    def spread(result):
        powers = [radial_power(each[INNER]) for each in result.data]
        return np.ptp([np.log(power[(u > 0.22) & (u < 0.3)]).mean() for u, power in powers])

    even = series(images, one_resolution=True)
    assert spread(even) < 0.5 * spread(series(images))
    assert even.residual_psf().sum() == pytest.approx(1, abs=1e-3)
    with pytest.raises(InputError, match="frame 0: records no transfer function"):
        series(observer.still(3), one_resolution=True)

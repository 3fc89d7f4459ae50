from dataclasses import replace

import numpy as np
import pytest
from helpers import method_for

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import Conditions
from sd_plugin.mfbd.selfcal.twin import Twin, scene_size
from sd_plugin.optics.imaging import defocus_only
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.seeing.settings import AO

MODES = 22
CUTOFF = 0.45
METHOD = method_for(MODES, patch=64, pixel=0.046)
SIZE = scene_size(METHOD, CUTOFF)
STAR = np.zeros((SIZE, SIZE))
STAR[SIZE // 2, SIZE // 2] = 1
STILL = Conditions(
    wind=None, high=0, lock_point=np.zeros(2), first_residual=0, static=np.zeros(MODES), gusts=np.zeros(1), strain=0
)


def twin_of(scene, *, frames, variance_scale, residual=0.0, waves=1.0, noise=(0, 0), static=STILL.static):
    like = Exposures(
        cubes=(),
        aberrations=defocus_only(0, waves * ONE_WAVE),
        cutoff=CUTOFF,
        variance_scales=np.full(frames, float(variance_scale)),
        instants=np.arange(frames),
    )
    return Twin(
        like=like,
        variance_scales=like.variance_scales,
        scenes=[scene],
        places=np.zeros((1, 2)),
        pilots=1,
        noise=np.array(noise),
        aberrations=like.aberrations,
        conditions=replace(STILL, static=AO.static_found * static),
        residuals=np.full(MODES, residual),
    )


def observed(twin, number=0):
    [(exposures, true)] = twin.observe(METHOD, number)
    return *exposures.cubes, true


def peak(frames):
    middle = frames.shape[-1] // 2
    return frames[:, middle, middle].mean()


def test_without_seeing_a_star_is_an_airy_pattern_and_dims_with_defocus():
    focus, defocused, _ = observed(twin_of(STAR, frames=1, variance_scale=0, waves=0.5))
    assert peak(focus) == pytest.approx(np.pi / 4 * CUTOFF**2, rel=0.01)
    assert peak(defocused) / peak(focus) == pytest.approx(np.sinc(0.5) ** 2, rel=0.02)


def test_behind_perfect_adaptive_optics_the_strehl_ratio_is_that_of_the_tail():
    focus, _, true = observed(twin_of(STAR, frames=48, variance_scale=20))
    assert -np.log(peak(focus) / (np.pi / 4 * CUTOFF**2)) == pytest.approx(20 * 0.0159, rel=0.08)
    assert np.abs(true).max() < 1e-3


def test_the_true_coefficients_have_the_residual_variances_about_the_static_aberration():
    static = 0.3 * (np.arange(MODES) == 6)
    *_, true = observed(twin_of(STAR, frames=160, variance_scale=10, residual=0.5, static=static))
    variances = np.mean((true - static) ** 2, axis=0) / (10 * 0.5**2)
    assert true[:, 6].mean() == pytest.approx(0.3, abs=0.03)
    assert variances[2:5].mean() == pytest.approx(0.023927, rel=0.15)
    assert variances[5:9].mean() == pytest.approx((0.006647 + 0.006219) / 2, rel=0.15)
    assert not true[:, :2].any()


def test_each_camera_has_its_noise_and_each_number_its_own_draw():
    twin = twin_of(np.full((SIZE, SIZE), 100.0), frames=4, variance_scale=20, noise=(1, 3))
    focus, defocused, _ = observed(twin)
    assert focus.mean() == pytest.approx(100, abs=0.05)
    assert (focus.std(), defocused.std()) == pytest.approx((1, 3), rel=0.02)
    np.testing.assert_array_equal(observed(twin)[0], focus)
    assert abs(np.corrcoef(observed(twin, number=1)[0].ravel(), focus.ravel())[0, 1]) < 0.03


def test_a_long_bursts_twin_has_fewer_frames_of_the_same_seeing_and_noise():
    rng = np.random.default_rng(0)
    variance_scales = rng.uniform(5, 25, 200)
    cubes = tuple(100 + noise * rng.standard_normal((200, 64, 64), np.float32) for noise in (1, 2))
    exposures = Exposures(cubes, defocus_only(0, ONE_WAVE), CUTOFF, variance_scales, np.arange(200))
    fit = PatchFit(
        corner=(0, 0),
        shifts=np.zeros((200, 2)),
        coefficients=np.zeros((200, MODES)),
        misfits=[0.1],
        aberrations=exposures.aberrations,
        gusts=np.zeros(200),
    )
    twin = Twin.of(
        exposures,
        METHOD,
        fit,
        scenes=[STAR],
        places=np.zeros((1, 2)),
        pilots=1,
        conditions=replace(STILL, gusts=fit.gusts),
        residuals=np.zeros(MODES),
    )
    assert len(twin.variance_scales) == 40
    quartiles = [25, 50, 75]
    np.testing.assert_allclose(
        np.percentile(twin.variance_scales, quartiles), np.percentile(variance_scales, quartiles), rtol=0.03
    )
    np.testing.assert_allclose(twin.noise, [1, 2], rtol=0.05)

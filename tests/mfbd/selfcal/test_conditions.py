from dataclasses import replace

import numpy as np
import pytest
from helpers import method_for

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import PatchGrid
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import fitted_power, measure_conditions, signed_modes
from sd_plugin.optics.imaging import defocus_only
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.sky import Layer, Sky
from sd_plugin.seeing.settings import HIGH

FRAMES = 400
MODES = 36
VARIANCE_SCALE = 30.0
METHOD = method_for(MODES, patch=96, pixel=0.045)
PAIRS = Exposures(
    cubes=(),
    aberrations=defocus_only(0, 1.8),
    cutoff=0.436,
    variance_scales=np.full(FRAMES, VARIANCE_SCALE),
    instants=np.arange(FRAMES),
)


def fitted(coefficients, corner=(0, 0), shifts=None):
    return PatchFit(
        corner=corner,
        shifts=np.zeros((len(coefficients), 2)) if shifts is None else shifts,
        coefficients=coefficients,
        misfits=[0.1],
        aberrations=PAIRS.aberrations,
        gusts=np.zeros(len(coefficients)),
    )


def conditions_of(fits, exposures=PAIRS, shape=(400, 400)):
    return measure_conditions(exposures, METHOD, fits, PatchGrid(shape, METHOD.patch))


def drawn(seed):
    """Free turbulence, independent from frame to frame."""
    return np.sqrt(VARIANCE_SCALE * METHOD.basis.variances) * np.random.default_rng(seed).standard_normal(
        (FRAMES, MODES)
    )


def test_in_focus_only_the_modes_that_change_sign_with_a_half_turn_show_their_sign():
    modes = METHOD.basis.sample(32)
    odd = [np.allclose(mode[::-1, ::-1], -mode, atol=1e-4) for mode in modes]
    in_focus = replace(PAIRS, aberrations=defocus_only(0))
    assert signed_modes(in_focus, METHOD).tolist() == [False, False, *odd[2:]]
    assert signed_modes(PAIRS, METHOD).tolist() == [False, False] + [True] * (MODES - 2)


def test_the_fitted_power_is_relative_to_free_turbulence_and_without_the_static_part():
    assert fitted_power([fitted(0.5 * drawn(0) + 1)], PAIRS.variance_scales, METHOD).mean() == pytest.approx(
        0.25, abs=0.01
    )


@pytest.mark.parametrize("residual", [0.4, 0.8])
def test_the_adaptive_optics_residual_and_a_static_aberration_are_recovered(residual):
    static = np.zeros(MODES)
    static[[0, 3, 7]] = 2, 0.4, -0.3
    found = conditions_of([fitted(residual * drawn(0) + static)])
    assert found.first_residual == pytest.approx(residual, abs=0.04)
    np.testing.assert_allclose(found.static, np.r_[0, 0, static[2:]], atol=0.1)
    assert (found.wind, found.high, found.strain) == (None, 0, 0)


@pytest.mark.parametrize("wind", [6, 15])
def test_the_wind_is_the_speed_of_a_frozen_layer(wind):
    timed = replace(PAIRS, times=0.02 * np.arange(FRAMES), exposure=0.005)
    sky = Sky(Pupil(24), [Layer(1, 0, wind)], np.zeros(MODES), np.random.default_rng(0), 16)
    coefficients = np.sqrt(VARIANCE_SCALE) * sky.coefficients(sky.phases(timed.times, np.zeros((1, 2))))[:, 0]
    assert conditions_of([fitted(coefficients)], timed).wind == pytest.approx(wind, abs=1.2)
    assert conditions_of([fitted(drawn(0))], timed).wind is None


def under_high_layers(share, corners, lock_point=(0, 0), efficiency=0.0):
    """The patches' mean wavefronts through frozen layers."""
    layers = [Layer(1 - share, 0, 0), *(Layer(share / 2, distance, 0) for distance, _ in HIGH.layers)]
    spot = 0.27 * METHOD.patch * np.mgrid[-1:2, -1:2].reshape(2, -1).T + METHOD.patch / 2 - np.array(lock_point)
    directions = METHOD.pixel * np.concatenate([spot + corner for corner in corners])
    rng = np.random.default_rng(0)
    seen = []
    for _ in range(FRAMES // 25):
        sky = Sky(Pupil(24), layers, np.full(MODES, efficiency), rng, 8)
        for place in np.ndindex(5, 5):
            phases = sky.phases(np.zeros(1), directions, place=np.array(place) / 5)
            seen.append(sky.coefficients(phases).reshape(len(corners), 9, MODES).mean(axis=1))
    return [fitted(*each) for each in zip(np.sqrt(VARIANCE_SCALE) * np.swapaxes(seen, 0, 1), corners, strict=True)]


@pytest.mark.parametrize("share", [0, 0.15, 0.6])
def test_high_layers_show_in_how_patches_differ(share):
    assert conditions_of(under_high_layers(share, [(0, 0), (0, 64)])).high == pytest.approx(share, rel=0.15)


def test_the_lock_point_is_where_the_adaptive_optics_leaves_least():
    fits = under_high_layers(0.3, PatchGrid((400, 400), METHOD.patch).corners, lock_point=(130, 290), efficiency=0.7)
    found = conditions_of(fits)
    np.testing.assert_allclose(found.lock_point, (130, 290), atol=25)
    assert found.first_residual == pytest.approx(0.3, abs=0.06)


def test_a_warp_without_other_modes_is_a_strain_and_no_high_layer():
    shifts = 0.02 * 50 * np.random.default_rng(1).standard_normal((FRAMES, 2))
    found = conditions_of([fitted(drawn(0)), fitted(drawn(0), corner=(30, 40), shifts=shifts)])
    assert found.strain == pytest.approx(0.02, rel=0.06)
    assert found.high == 0

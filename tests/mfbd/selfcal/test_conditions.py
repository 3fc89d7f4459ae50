from dataclasses import replace

import numpy as np
import pytest
from helpers import method_for

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import measure_conditions, shared_power, signed_modes
from sd_plugin.mfbd.settings.conditions import HIGH
from sd_plugin.optics.imaging import defocus_only
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.sky import Layer, Sky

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


def fitted(coefficients, corner=(0, 0), shifts=None, pilot=None):
    return PatchFit(
        corner=corner,
        shifts=np.zeros((len(coefficients), 2)) if shifts is None else shifts,
        coefficients=coefficients,
        misfits=[0.1],
        aberrations=PAIRS.aberrations,
        gusts=np.zeros(len(coefficients)),
        pilot=pilot,
    )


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


def test_the_shared_power_is_free_of_the_fits_own_noise():
    true = 0.5 * drawn(0)
    pilot = fitted(true + 0.4 * drawn(1))
    patch = fitted(true + 0.4 * drawn(2), pilot=pilot)
    assert shared_power([pilot, patch], PAIRS.variance_scales, METHOD).mean() == pytest.approx(0.25, abs=0.01)
    assert shared_power([pilot], PAIRS.variance_scales, METHOD).mean() == pytest.approx(0.25 + 0.16, abs=0.015)


@pytest.mark.parametrize("residual", [0.4, 0.8])
def test_the_adaptive_optics_residual_and_a_static_aberration_are_recovered(residual):
    static = np.zeros(MODES)
    static[[0, 3, 7]] = 2, 0.4, -0.3
    found = measure_conditions(PAIRS, METHOD, [fitted(residual * drawn(0) + static)])
    assert found.first_residual == pytest.approx(residual, abs=0.03)
    np.testing.assert_allclose(found.static, np.r_[0, 0, static[2:]], atol=0.1)
    assert (found.wind, found.high, found.strain) == (None, 0, 0)


@pytest.mark.parametrize("wind", [6, 15])
def test_the_wind_is_the_speed_of_a_frozen_layer(wind):
    timed = replace(PAIRS, times=0.02 * np.arange(FRAMES), exposure=0.005)
    sky = Sky(Pupil(24), [Layer(1, 0, wind)], np.zeros(MODES), np.random.default_rng(0), 16)
    coefficients = np.sqrt(VARIANCE_SCALE) * sky.coefficients(sky.phases(timed.times, np.zeros((1, 2))))[:, 0]
    assert measure_conditions(timed, METHOD, [fitted(coefficients)]).wind == pytest.approx(wind, abs=1.2)
    assert measure_conditions(timed, METHOD, [fitted(drawn(0))]).wind is None


def test_high_layers_show_in_how_a_patch_differs_from_its_pilot():
    """The estimate leans toward the usual share of 0.28, so it is right there, and moves less than the truth."""

    def estimate(share):
        layers = [Layer(1 - share, 0, 0), *(Layer(share / 2, distance, 0) for distance, _ in HIGH.layers)]
        spot = 0.27 * METHOD.patch * np.mgrid[-1:2, -1:2].reshape(2, -1).T
        directions = METHOD.pixel * np.r_[spot, spot + np.array([0, 64])]
        rng = np.random.default_rng(0)
        seen = []
        for _ in range(FRAMES // 25):
            sky = Sky(Pupil(24), layers, np.zeros(MODES), rng, 8)
            for place in np.ndindex(5, 5):
                phases = sky.phases(np.zeros(1), directions, place=np.array(place) / 5)
                seen.append(sky.coefficients(phases).reshape(2, 9, MODES).mean(axis=1))
        first, second = np.sqrt(VARIANCE_SCALE) * np.swapaxes(seen, 0, 1)
        pilot = fitted(first)
        return measure_conditions(PAIRS, METHOD, [pilot, fitted(second, corner=(0, 64), pilot=pilot)]).high

    assert estimate(0) == 0
    assert estimate(0.28) == pytest.approx(0.28, abs=0.04)
    assert 0.38 < estimate(0.6) < 0.6


def test_a_warp_without_other_modes_is_a_strain_and_no_high_layer():
    pilot = fitted(drawn(0))
    shifts = 0.02 * 50 * np.random.default_rng(1).standard_normal((FRAMES, 2))
    patch = fitted(drawn(0), corner=(30, 40), shifts=shifts, pilot=pilot)
    found = measure_conditions(PAIRS, METHOD, [pilot, patch])
    assert found.strain == pytest.approx(0.02, rel=0.06)
    assert found.high == 0

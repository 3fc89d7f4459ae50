from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL

import sd_plugin
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.speckle.transfer import Assumed, Step, TransferTable, perfect_transfer
from sd_plugin.steps._shared.solver import exposures_of, field_model


def table_for(burst, ao_modes, over_r0, steps=None):
    read = sd_plugin.KLBasisStep(modes=36)(sd_plugin.read_burst(**burst.options() | {"ao_modes": ao_modes}))
    exposures = exposures_of(read, [read.cameras.focus], np.full(SMALL.frames, over_r0 ** (5 / 3)))
    sky = Assumed(high=0, warp=0, static=0, flicker=0)
    return TransferTable.simulated(replace(exposures, exposure=0), field_model(read, 96), sky, 128, steps)


def test_a_perfect_telescope_has_the_textbook_transfer_function():
    below = FREQUENCIES[FREQUENCIES < 0.9]
    expected = 2 / np.pi * (np.arccos(below) - below * np.sqrt(1 - below**2))
    assert perfect_transfer(0)[: len(below)] == pytest.approx(expected, abs=0.01)


def korff(frequency, over_r0, samples=128):
    """⟨|S|²⟩ of free turbulence, as the integral over the separation of two pairs of points in the pupil."""
    y, x = (np.mgrid[: 2 * samples, : 2 * samples] - samples) / samples
    overlap = (np.hypot(y, x - frequency / 2) < 0.5) & (np.hypot(y, x + frequency / 2) < 0.5)
    pairs = np.fft.fftshift(np.fft.ifft2(np.abs(np.fft.fft2(overlap)) ** 2).real)

    def structure(down, across):
        return 6.88 * (over_r0 * np.hypot(down, across)) ** (5 / 3)

    apart = structure(0, frequency) + structure(y, x) - (structure(y, x + frequency) + structure(y, x - frequency)) / 2
    return np.sum(pairs * np.exp(-apart)) / np.sum(np.hypot(y, x) < 0.5) ** 2


def test_free_turbulence_has_the_speckle_transfer_function_of_korff(burst):
    [row] = table_for(burst, 0, 8, [Step(1, 1)]).rows
    frequencies = [0.1, 0.3, 0.5, 0.7]
    found = np.interp(frequencies, FREQUENCIES, row.speckle * perfect_transfer(0))
    assert found == pytest.approx(np.sqrt([korff(each, 8) for each in frequencies]), rel=0.06)


def test_a_better_adaptive_optics_passes_more_and_is_known_by_its_spectral_ratio(burst):
    table = table_for(burst, 36, 8)
    assert np.all(np.diff(table.deficits) > 0)
    assert np.all(np.diff([np.interp(0.3, FREQUENCIES, row.speckle) for row in table.rows]) < 0)
    assert table.at(table.deficits[2]).residual == pytest.approx(table.rows[2].residual)

from dataclasses import replace

import numpy as np
import pytest
from helpers import SCAN, restore_quickly
from scipy import ndimage

from sd_plugin.field.response import FREQUENCIES
from sd_plugin.restoring.traces import Corrector
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.scenes import granulation
from sd_plugin.simulate.score import false_polarisation, score, signal_gain

CUTOFF = 0.44
INNER = np.s_[..., 12:-12, 12:-12]


def spoilt(scene, seed):
    """A scene with a residual warp and blur, which are the same for one seed."""
    rng = np.random.default_rng(seed)
    warp = ndimage.gaussian_filter(rng.standard_normal((2, *scene.shape)), (0, 20, 20))
    warped = ndimage.map_coordinates(scene, np.indices(scene.shape) + 0.2 * warp / warp.std(), mode="reflect")
    return warped + rng.uniform(-0.1, 0.1) * (ndimage.gaussian_filter(warped, 1.6) - warped)


def corrected(wide, scenes):
    """Each scene as a state whose trace has the same faults: before and after the correction."""
    states = np.array([spoilt(scene, seed) for seed, scene in enumerate(scenes)], np.float32)
    trace_errors = np.array([spoilt(wide, seed) - wide for seed in range(len(scenes))], np.float32)
    corrector = Corrector(wide.astype(np.float32), np.ones_like(FREQUENCIES), CUTOFF)
    return states, corrector.correct(states, trace_errors, np.zeros((2, len(scenes))), np.ones(wide.shape, np.float32))[
        0
    ]


@pytest.fixture(scope="module")
def scenes():
    rng = np.random.default_rng(0)
    return [ndimage.gaussian_filter(granulation(160, 0.045, rng), 1.2) for _ in range(2)]


def test_a_line_core_is_mended_without_gaining_the_wide_bands_structure(scenes):
    wide, core = scenes
    before, after = corrected(wide, [core] * 4)
    assert (after - core)[INNER].std() < 0.4 * (before - core)[INNER].std()
    assert abs(np.corrcoef((after.mean(axis=0) - core)[INNER].ravel(), wide[INNER].ravel())[0, 1]) < 0.1


def test_a_flat_state_stays_flat(scenes):
    assert np.ptp(corrected(scenes[0], [np.ones_like(scenes[0])] * 2)[1]) < 1e-5


def test_a_weak_signal_keeps_its_amplitude(scenes):
    wide, other = scenes
    signal = 0.002 * (other - other.mean()) / other.std() * np.array([1, -1])[:, None, None]
    found = corrected(wide, wide + signal)[1] - corrected(wide, [wide] * 2)[1]
    assert np.sum(found * signal) / np.sum(signal**2) == pytest.approx(1, abs=0.03)


def test_a_restored_scan_has_the_true_profile_contrast_and_signal(scan, restored_scan):
    cube = restored_scan.scans["camera1"]
    truths = scan.state_truths()
    own = [frames.mean() for _, frames in scan.states]
    np.testing.assert_allclose(cube.data.mean(axis=(2, 3)).ravel(), own, rtol=0.001)
    assert own[2] < 0.4 * scan.focus.mean()  # a dark core, whose frames are not taken for clouded
    for found, true in zip(cube.data.mean(axis=1), truths.mean(axis=1), strict=True):  # from poor seeing to good
        assert abs(score(found, true).contrast) < 0.03
    assert signal_gain(cube.data, truths) == pytest.approx(1, abs=0.06)
    assert cube.meta["SDFALPOL"] == pytest.approx(false_polarisation(cube.data, truths, SCAN.cutoff()), rel=0.4)


def test_traces_take_out_false_polarisation_from_a_warp(monkeypatch):
    scan = replace(SCAN, frames=16, line=replace(SCAN.line, tunings=1), atmosphere=Atmosphere(36, warp=0.6)).run()

    def left():
        return false_polarisation(restore_quickly(scan).scans["camera1"].data, scan.state_truths(), SCAN.cutoff())

    mended = left()
    correct = Corrector.correct
    monkeypatch.setattr(
        Corrector, "correct", lambda self, images, trace_errors, *rest: correct(self, images, 0 * trace_errors, *rest)
    )
    assert mended < 0.6 * left()

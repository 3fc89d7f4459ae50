"""The flow of frames whose warp is known, and what destretching leaves of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from sd_plugin.field.exposures import Exposures, Unmapped
from sd_plugin.motion.coarse import CoarseFrames
from sd_plugin.motion.destretching import destretched, mean_frame, whole_shifts
from sd_plugin.motion.flow import Flow, find_flow

SIDE = 128
CUTOFF = 0.4
RESOLUTION = 5e-7
FRAMES = 8
INNER = np.s_[..., 12:-12, 12:-12]
PIXELS = np.indices((SIDE, SIDE)).astype(float)


def smooth(rng, width, *lead):
    values = ndimage.gaussian_filter(rng.standard_normal((*lead, SIDE, SIDE)), width, mode="wrap", axes=(-2, -1))
    return values / values.std()


SCENE = 1000 + 100 * smooth(np.random.default_rng(0), 1.5)


def warps(rms):
    moves = rms * smooth(np.random.default_rng(1), 24, FRAMES, 2)
    return moves - moves.mean(axis=0)


def seen_through(moves, scene=SCENE):
    """The scene at a place p appears at p + move."""
    return np.array([ndimage.map_coordinates(scene, PIXELS - each, order=5, mode="wrap") for each in moves], np.float32)


def flow_of(frames, usable=None):
    usable = np.ones((SIDE, SIDE), bool) if usable is None else usable
    flow, warp = find_flow(CoarseFrames.of(frames, CUTOFF), np.zeros((FRAMES, 2)), usable, RESOLUTION)
    splines = flow.splines([np.arange(SIDE)] * 2)
    return flow, np.array([splines.spread(each) for each in flow.nodes]), warp


def exposures_of(*cubes, **more):
    known = {"cutoff": CUTOFF, "variance_scales": np.ones(FRAMES), "instants": np.arange(FRAMES)}
    return Exposures(cubes=cubes, aberrations=np.zeros((len(cubes), 10)), **known, **more)


@pytest.mark.parametrize("rms", [0.3, 1.5])
def test_the_flow_is_the_true_warp(rms):
    true = warps(rms)
    _, found, warp = flow_of(seen_through(true))
    assert (found - true)[INNER].std() < 0.25 * true[INNER].std()
    assert 0.5 * rms < warp < 1.2 * rms


def test_noise_is_not_taken_for_a_warp():
    noise = np.random.default_rng(2).normal(0, 20, (FRAMES, SIDE, SIDE))
    assert flow_of((SCENE + noise).astype(np.float32))[2] < 0.02


def test_a_place_that_is_not_usable_does_not_pull_the_flow():
    bump = 2000 * np.exp(-np.sum((PIXELS - 64) ** 2, axis=0) / 30)
    frames = np.array([SCENE + np.roll(bump, number - 4, axis=1) for number in range(FRAMES)], np.float32)
    assert flow_of(frames)[1][INNER].std() > 0.2
    assert flow_of(frames, np.hypot(*(PIXELS - 64)) > 22)[1][INNER].std() < 0.04


def test_the_mean_of_destretched_frames_is_sharp_again():
    frames = seen_through(warps(1.0))
    flow, _, _ = flow_of(frames)
    mean = mean_frame(destretched(exposures_of(frames), flow).cubes[0], whole_shifts(flow))
    assert (frames.mean(axis=0) - SCENE)[INNER].std() > 20
    assert (mean - SCENE)[INNER].std() < 6


def test_a_mapped_camera_is_resampled_once_from_its_own_pixels():
    """Half a pixel of the map and half a pixel of the flow make a whole one, which leaves even white noise as it is."""
    own = np.random.default_rng(3).normal(0, 1, (FRAMES, SIDE, SIDE)).astype(np.float32)
    where = (PIXELS + np.reshape([0, 0.6], (2, 1, 1))).astype(np.float32)
    mapped = np.array([ndimage.map_coordinates(each, where, order=5) for each in own])
    flow = Flow.of_shifts((SIDE, SIDE), CUTOFF, np.tile([0, 0.4], (FRAMES, 1)))
    exposures = exposures_of(mapped, unmapped=(Unmapped(own, where, np.ones(FRAMES)),))
    once, twice = (destretched(each, flow).cubes[0] for each in (exposures, replace(exposures, unmapped=())))
    due = np.roll(own, -1, axis=2)
    np.testing.assert_allclose(once[INNER], due[INNER], atol=1e-3)
    assert (twice - due)[INNER].std() > 0.2

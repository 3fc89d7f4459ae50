"""The wavefronts that a field shares, and what they do for its patches."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, method_for, restore, restore_quickly
from scipy import ndimage

from sd_plugin import RestorationWarning
from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.shared import share_wavefronts
from sd_plugin.optics.imaging import defocus_only
from sd_plugin.optics.turbulence import variance_scale
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.restoring.engine import Field
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import aligned_truth, local_gain

WIDE = replace(SMALL, shape=(192, 192))


def shared_of(setup):
    burst = setup.run()
    exposures = Exposures(
        cubes=(burst.focus, burst.defocused),
        aberrations=defocus_only(0, ONE_WAVE),
        cutoff=setup.cutoff(),
        variance_scales=variance_scale(burst.r0, setup.diameter, setup.wavelength),
        instants=np.arange(setup.frames),
    )
    method = method_for(36, patch=64, pixel=setup.pixel, tail="mean")
    lit = np.ones(setup.shape, bool)
    shifts = np.zeros((setup.frames, 2))
    field = Field(wide=exposures, others=[], model=method, shifts=shifts, lit=lit, changing=~lit, is_steady=False)
    return share_wavefronts(field, method)


def test_patches_get_as_much_freedom_as_they_truly_differ():
    """Behind an AO that halves the modes, a fifth of their variance is 0.05 of that of free turbulence."""
    alike = shared_of(WIDE).scatter
    apart = shared_of(replace(WIDE, atmosphere=Atmosphere(36, anisoplanatism=0.2))).scatter
    assert alike.variance < 0.001
    assert 0.02 < apart.variance < 0.15
    assert (alike.is_slight, apart.is_slight) == (True, False)
    assert alike.pull > 50 * apart.pull


def test_patches_take_the_shared_wavefronts_and_lie_further_apart_only_where_the_seeing_is_alike():
    strip = replace(SMALL, shape=(64, 208))
    alike, apart = (
        restore_quickly(replace(strip, atmosphere=Atmosphere(36, anisoplanatism=share)).run(), patch=64).wavefronts
        for share in (0, 0.2)
    )
    assert not np.ptp(alike[..., 2:], axis=0).any()
    assert np.ptp(apart[..., 2:], axis=0).mean() > 0.01
    assert len(alike) < len(apart)


def test_a_single_pair_has_the_same_contrast_all_over():
    burst = replace(WIDE, frames=1, r0=(0.6, 0.6), static=0.6, noise=0.002).run()
    image = restore_quickly(burst).data
    gain = local_gain(image, aligned_truth(image, burst.truth, 16))[24:-24, 24:-24]
    assert gain.std() < 0.005
    assert abs(gain.mean()) < 0.03


def test_a_camera_that_has_been_resampled_does_not_seem_quieter_than_the_focused_one():
    frames = np.random.default_rng(0).normal(1000, 10, (2, 4, 64, 64)).astype(np.float32)
    moved = ndimage.shift(frames[1], (0, 0.5, 0.5), mode="grid-wrap")
    known = {"aberrations": np.zeros((2, 10)), "cutoff": 0.5, "variance_scales": np.ones(4), "instants": np.arange(4)}
    noise = Cutouts(Exposures(cubes=(frames[0], moved), **known), np.zeros((4, 2), int), 64, fall=8).noise
    assert noise == pytest.approx([10, 10], rel=0.1)


def test_a_patch_with_little_structure_has_the_wavefronts_of_the_rest():
    scene = replace(WIDE, frames=1).run().truth
    faint = ndimage.gaussian_filter(np.pad(np.ones((88, 88)), (0, 104)), 4)
    burst = replace(WIDE, scene=scene - 0.9 * faint * (scene - scene.mean()), noise=0.005).run()
    errors = restore_quickly(burst, patch=64).wavefronts[:, :, 2:] - burst.wavefronts[:, 2:36]
    by_patch = np.linalg.norm(errors, axis=(1, 2))
    assert by_patch[0] < 1.1 * np.median(by_patch)


def test_a_patch_that_fits_far_worse_than_its_neighbours_is_flagged():
    burst = WIDE.run()
    spoilt = burst.defocused.copy()
    spoilt[:, :36, :36] = spoilt[:, -36:, -36:]
    with pytest.warns(RestorationWarning, match="in 1 of 16 patches.*far worse than around there"):
        patches = restore_quickly(burst, defocused=spoilt, patch=64).patches
    assert patches["FLAG"][0] == "poor fit"


def test_under_high_layers_the_contrast_holds_far_from_the_lock_point_and_at_the_rim(monkeypatch):
    air = Atmosphere(36, ao_residual=0.15, ao_last=0.5, wind=8, high=0.25)
    setup = replace(SMALL, shape=(224, 224), pixel=0.07, wavelength=750e-9, r0=(0.1, 0.1), frames=24, atmosphere=air)
    burst = setup.run()
    distance = np.hypot(*np.mgrid[-112:112, -112:112])

    def fall(image):
        gain = local_gain(image.data, aligned_truth(image.data, burst.truth, 16))[6:-6, 6:-6]
        return gain[distance[6:-6, 6:-6] < 50].mean() - gain[distance[6:-6, 6:-6] > 110].mean()

    assert abs(fall(restore(burst, patch=64))) < 0.035
    monkeypatch.setattr("sd_plugin.restoring.calibration.Unevenness.remove_from", lambda *_: None)
    assert fall(restore(burst, patch=64)) > 0.08

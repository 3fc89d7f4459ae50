import numpy as np
import pytest
import scipy.linalg
from helpers import SMALL, method_for

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.patch.curvature import Curvature, frame_weights
from sd_plugin.mfbd.patch.metric import Metric, set_wavefronts
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.optics.imaging import CAMERA_MODES, defocus_only
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.zernike import ONE_WAVE

MODES = 9
VARIANCES = np.r_[kl_basis(MODES).variances, 0.01]


def exact_model(burst, frames):
    """Like frames that the model fits exactly, so that the Gauss–Newton matrix is the metric's second derivative."""
    cubes = tuple(np.repeat(cube[:1], frames, axis=0) for cube in (burst.focus, burst.defocused))
    exposures = Exposures(cubes, defocus_only(0, ONE_WAVE), SMALL.cutoff(), np.full(frames, 20.0), np.arange(frames))
    method = method_for(MODES, patch=48, pixel=SMALL.pixel, tail="mean")
    transfer = Transfer(method.basis, Band(48, exposures.cutoff, 0.9), 2, 999)
    cutouts = Cutouts(exposures, np.zeros((frames, 2), int), 48, 8)
    model = PatchModel(cutouts, transfer, halo.tail_for_fit(exposures, method, transfer))
    modes = np.tile(0.2 * np.random.default_rng(0).standard_normal(MODES), (frames, 1))
    point = Wavefronts(modes, np.zeros(frames), exposures.aberrations)
    set_wavefronts([model], [point])
    model.data[:] = model.otfs * np.complex64(1000 * np.exp(-3 * model.band.frequency))
    model.inverse_power = np.full_like(model.inverse_power, 1e-9)
    set_wavefronts([model], [point])
    return model, point


def gradient(model, point):
    metric = Metric([model])
    metric.at([point])
    return metric.gradient()[0]


def second_derivatives(model, point):
    """Of the first frame's modes, by central differences of the gradient."""
    rows = []
    for mode in range(MODES):
        nudge = np.zeros_like(point.modes)
        nudge[0, mode] = 0.02
        ahead = gradient(model, point._replace(modes=point.modes + nudge))
        behind = gradient(model, point._replace(modes=point.modes - nudge))
        rows.append((ahead.modes[0] - behind.modes[0]) / 0.04)
    return np.array(rows)


def implied_matrix(model, point, precision):
    """The matrix for the first frame's modes and gust that the Newton step inverts, with the cameras held fixed."""
    frames = len(point.modes)
    rigid = np.full((1, CAMERA_MODES), 1e30)
    newton = Curvature(model, point, 3).inverse(frame_weights(model), VARIANCES, np.full(frames, precision), rigid)
    steps = [newton(np.tile(unit, (frames, 1)), np.zeros_like(rigid))[0][0] for unit in np.eye(MODES + 1)]
    return np.linalg.inv(steps)


@pytest.mark.parametrize(("frames", "tolerance"), [(2, 0.05), (5, 0.05), (24, 0.09)])
def test_the_curvature_is_the_metrics_second_derivative(burst, frames, tolerance):
    """In every direction. Its slopes are one-sided, and with many frames it leaves out that the object follows one."""
    model, point = exact_model(burst, frames)
    implied = implied_matrix(model, point, precision=1e-3)[:MODES, :MODES]
    true = second_derivatives(model, point)
    ratios = scipy.linalg.eigvalsh(implied, (true + true.T) / 2)
    np.testing.assert_allclose(ratios, 1, atol=tolerance)


def test_the_prior_adds_its_precision_over_each_variance(burst):
    model, point = exact_model(burst, 5)
    added = implied_matrix(model, point, precision=3e4) - implied_matrix(model, point, precision=1e4)
    np.testing.assert_allclose(added * np.sqrt(np.outer(VARIANCES, VARIANCES)) / 2e4, np.eye(MODES + 1), atol=1e-4)


def test_the_data_outweigh_the_prior_in_the_share_of_directions_that_is_asked_for(burst):
    model, point = exact_model(burst, 5)
    data = implied_matrix(model, point, precision=1e-3)
    values = scipy.linalg.eigvalsh(data, np.diag(1 / VARIANCES))
    for share in (0.25, 0.65):
        weight = Curvature(model, point, 3).prior_weight(20 * frame_weights(model), VARIANCES, share)
        assert np.sum(values > weight / 20) == np.ceil(share * len(values))

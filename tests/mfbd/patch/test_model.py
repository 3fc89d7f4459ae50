import numpy as np
import pytest
from helpers import SMALL
from reference import PlainOptics, metric_and_gradient

from sd_plugin.mfbd import halo
from sd_plugin.mfbd.exposures import Exposures, Method
from sd_plugin.mfbd.fourier.band import Band
from sd_plugin.mfbd.fourier.transfer import Transfer
from sd_plugin.mfbd.patch.cutouts import Cutouts
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.tail import Tail
from sd_plugin.optics.zernike import ONE_WAVE


def make_model(burst, kind="mean", defocus=(0.0, ONE_WAVE), samples=999, obscuration=0.0, limit=0.9):
    cubes = (burst.focus[:5], burst.defocused[:5], burst.defocused[5:10])[: len(defocus)]
    exposures = Exposures(cubes, defocus, SMALL.cutoff(), np.linspace(20, 30, 5), np.arange(5))
    method = Method(kl_basis(14, obscuration), Tail(14, obscuration), kind, 96, 14)
    transfer = Transfer(method.basis, Band(96, exposures.cutoff, limit), defocus, samples)
    cutouts = Cutouts(exposures, np.zeros((5, 2), int), 96, 16)
    model = PatchModel(cutouts, transfer, halo.tail_model(exposures, method, transfer, fitting=True))
    point = 0.15 * np.random.default_rng(0).standard_normal((5, 14))
    model.update(point)
    model.reweight()
    model.refill()
    model.emphasis = np.exp(-model.band.frequency).astype(np.float32)
    return model, method.basis, point


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kind": "none", "defocus": (0.0,)},
        {"kind": "random"},
        {"samples": 20, "limit": 0.65},
        {"defocus": (0.0, 1.0, -2.0), "obscuration": 0.3},
    ],
    ids=str,
)
def test_the_gradient_matches_finite_differences(burst, options):
    model, _, point = make_model(burst, **options)
    _, gradient = model.evaluate(point)
    for seed in range(4):
        step = 2e-3 * np.random.default_rng(seed).standard_normal(point.shape)
        change = (model.evaluate(point + step)[0] - model.evaluate(point - step)[0]) / 2
        assert change == pytest.approx(
            np.vdot(gradient, step), abs=2e-3 * np.linalg.norm(gradient) * np.linalg.norm(step)
        )


@pytest.mark.parametrize("defocus", [(0.0,), (0.0, ONE_WAVE), (0.0, 1.0, -2.0)])
def test_the_fast_path_agrees_with_plain_double_precision(burst, defocus):
    model, basis, point = make_model(burst, defocus=defocus)
    metric, gradient = model.evaluate(point)
    plain_metric, plain_gradient, _ = metric_and_gradient(model, PlainOptics(basis, model.band, defocus), point)
    assert metric == pytest.approx(plain_metric, rel=1e-5)
    assert np.linalg.norm(gradient - plain_gradient) < 1e-3 * np.linalg.norm(plain_gradient)

import numpy as np
import pytest
from helpers import SMALL
from reference import PlainOptics, metric_and_gradient

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.metric import Metric, set_tilts, set_wavefronts
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.mfbd.tail_kinds import TAIL_KINDS
from sd_plugin.optics.imaging import ARCSEC, CAMERA_MODES, defocus_only
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.tail import Tail
from sd_plugin.optics.zernike import ONE_WAVE


def random_point(seed, channels, scale):
    rng = np.random.default_rng(seed)
    return Wavefronts(*(scale * rng.standard_normal(shape) for shape in ((5, 14), 5, (channels, CAMERA_MODES))))


def make_model(burst, kind="mean", defocus=(0.0, ONE_WAVE), samples=999, obscuration=0.0, limit=0.9):
    cubes = (burst.focus[:5], burst.defocused[:5], burst.defocused[5:10])[: len(defocus)]
    exposures = Exposures(cubes, defocus_only(*defocus), SMALL.cutoff(), np.linspace(20, 30, 5), np.arange(5))
    method = Method(
        basis=kl_basis(14, obscuration),
        tail=Tail(14, obscuration),
        kind=TAIL_KINDS[kind],
        patch=96,
        ao_modes=14,
        seed=0,
        diameter=1.0,
        pixel=SMALL.pixel * ARCSEC,
    )
    transfer = Transfer(method.basis, Band(96, exposures.cutoff, limit), len(defocus), samples)
    cutouts = Cutouts(exposures, np.zeros((5, 2), int), 96, 16)
    model = PatchModel(cutouts, transfer, halo.tail_for_fit(exposures, method, transfer))
    point = random_point(0, len(defocus), 0.15)
    point.cameras[:] += exposures.aberrations
    set_wavefronts([model], [point])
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
    metric = Metric([model])
    metric.at([point])
    [gradient] = metric.gradient()
    for seed, name in enumerate(2 * Wavefronts._fields):
        here = getattr(point, name)
        slope = getattr(gradient, name)
        step = getattr(random_point(seed + 1, len(point.cameras), 0.02 if name == "gusts" else 2e-3), name)
        ahead, behind = (metric.at([point._replace(**{name: here + side * step})]) for side in (1, -1))
        tolerance = 0.01 * np.linalg.norm(slope) * np.linalg.norm(step) + 1e-9
        assert (ahead - behind) / 2 == pytest.approx(np.vdot(slope, step), abs=tolerance), name


@pytest.mark.parametrize("defocus", [(0.0,), (0.0, ONE_WAVE), (0.0, 1.0, -2.0)])
def test_the_fast_path_agrees_with_plain_double_precision(burst, defocus):
    model, basis, point = make_model(burst, defocus=defocus)
    metric = Metric([model])
    value = metric.at([point])
    [gradient] = metric.gradient()
    plain_metric, plain_gradient = metric_and_gradient(model, PlainOptics(basis, model.band), point)
    assert value == pytest.approx(plain_metric, rel=1e-5)
    for fast, plain in zip(gradient, plain_gradient, strict=True):
        assert np.linalg.norm(fast - plain) < 1e-3 * np.linalg.norm(plain)


def tilted(point, seed):
    modes = point.modes.copy()
    modes[:, :2] += 0.5 * np.random.default_rng(seed).standard_normal((5, 2))
    return point._replace(modes=modes)


def test_patches_that_share_their_transforms_have_the_metric_and_slopes_that_each_has_alone(burst):
    """They differ a little, since a tilt in the pupil moves the PSF around its periodic grid and a ramp does not."""
    models = [make_model(burst)[0] for _ in range(3)]
    points = [tilted(make_model(burst)[2], seed) for seed in range(3)]
    alone = [Metric([model]) for model in models]
    values = [metric.at([point]) for metric, point in zip(alone, points, strict=True)]
    slopes = [metric.gradient()[0] for metric in alone]
    together = Metric(models)
    assert together.at(points) == pytest.approx(np.mean(values), rel=1e-5)
    mean = Wavefronts(*(np.mean(each, axis=0) for each in zip(*slopes, strict=True)))
    for found, own in zip(together.gradient(), slopes, strict=True):
        due = mean._replace(modes=np.c_[own.modes[:, :2], mean.modes[:, 2:]])
        for part, due_part in zip(found, due, strict=True):
            assert np.linalg.norm(part - due_part) < 0.01 * np.linalg.norm(due_part)


def test_a_phase_ramp_does_to_known_transfer_functions_what_a_tilt_does_in_the_pupil(burst):
    model, _, point = make_model(burst)
    point = point._replace(gusts=np.zeros(5))
    set_wavefronts([model], [point])
    known = model.otfs.copy()
    moved = tilted(point, 1)
    set_wavefronts([model], [moved])
    due = model.otfs * model.band.inside
    set_tilts(model, known, (moved.modes - point.modes)[:, :2])
    assert np.abs(model.otfs * model.band.inside - due).max() < 2e-3 < 0.1 < np.abs(known - due).max()

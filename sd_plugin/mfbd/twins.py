"""The response of a fit, measured on *twins*: simulated bursts like the observed one.

A defocused camera, or exposures that freeze the seeing, let the fit find the wavefronts. The image then depends far
less on the sky than the frames' mean does, so its response is known better directly than through that mean.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sd_plugin.field.cutouts import Cutouts, cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import within_field
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import transfer_for
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.own import fit_patch
from sd_plugin.mfbd.patch.canvas import solve_object
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.mfbd.patch.tracked import TrackedPatch, shows_wavefronts
from sd_plugin.mfbd.settings.fit import TWINS
from sd_plugin.mfbd.shared import SharedWavefronts, fit_shared
from sd_plugin.optics.imaging import perfect_transfer
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.pupil import soft_edge_gain
from sd_plugin.optics.sky import Screen
from sd_plugin.restoring.engine import Field
from sd_plugin.seeing.conditions import STATIC_MODES, Conditions
from sd_plugin.seeing.exposing import exposed
from sd_plugin.seeing.inference import LOWER_R0, Skies
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers


@dataclass(frozen=True, eq=False, kw_only=True)
class Twin:
    """What a simulated burst copies from the observed one.

    Attributes
    ----------
    like : Exposures
        The observed burst without its pixels, with fewer frames if it has many.
    conditions : Conditions
        A typical sky of those that fit.
    scenes : list of numpy.ndarray
        Squares that are taken as periodic: the pilots', and last another patch's unless the field has only one.
    noise, aberrations : numpy.ndarray
        Each channel's noise in a pixel, rms, and its true aberrations.
    """

    like: Exposures
    conditions: Conditions
    scenes: list[Array]
    noise: Array
    aberrations: Array


class _Trial(NamedTuple):
    """At `FREQUENCIES`: the blur of a twin's mean frame, and that of its restoration, both beyond the mean halo."""

    given: Array
    left: Array


def response_of_fit(
    field: Field, method: Method, shared: SharedWavefronts, *, image: Array, skies: Skies, workers: Workers
) -> tuple[Array, Array] | None:
    """As `Engine.simulated_response`, or None if the twins show nothing. `image` stands for the truth.

    Twins show which share of the mean frame's blur the fit leaves. Another sky leaves the same share of its own.
    """
    frames = min(len(field.shifts), _most_frames(field.wide, method))
    count = _twin_count(field, frames)
    twins = [_twin(field, method, shared, image, skies, frames, np.random.default_rng([3, n])) for n in range(count)]
    found = workers.map(
        _trial, [(twin, replace(method, seed=number), number) for number, twin in enumerate(twins)], "calibrating"
    )
    if not (trials := [each for each in found if each]):
        return None
    given, left = np.swapaxes(trials, 0, 1)
    # With few frames a fit can end in a false minimum, which the median passes over.
    typical = np.median(left, axis=0)
    share = np.clip(typical / np.maximum(given.mean(axis=0), TWINS.least_blur), 0, 1)
    mean_halo = halo.mean_halo(field.wide, method)
    blurs = typical + share * (skies.blur + np.log(mean_halo) - given.mean(axis=0))
    blurs += _unlikeness(skies, typical, given.mean(axis=0))
    # The burst has as much chance as a twin, and the twins' median has some too.
    chance = (left - left.mean(axis=0) - share * (given - given.mean(axis=0))) * np.sqrt((count + 1) / (count - 1))
    chance = np.resize(chance, blurs.shape)
    from_halo = np.log(mean_halo) * (1 - LOWER_R0 ** (-5 / 3))
    with_lower_r0 = np.exp((1 - share) * from_halo + share * skies.with_lower_r0)
    return mean_halo * np.exp(-blurs - chance + chance.mean(axis=0)), with_lower_r0


def _unlikeness(skies: Skies, left: Array, given: Array) -> Array:
    """By how much the fit leaves more under each sky than under the twins'. No fit follows an exposure's smear."""
    chance = np.random.default_rng(5).standard_normal((len(skies.blur), 1))
    unlike = (chance - chance.mean()) * np.dot(TWINS.unlikeness, [np.abs(left), given])
    if (exposure := skies.unknowns.get("exposure")) is not None:
        unlike += np.outer(exposure - exposure.mean(), TWINS.from_exposure * np.abs(left)) / exposure.std()
    return np.asarray(unlike)


def _twin_count(field: Field, frames: int) -> int:
    """A field that is a single patch has more chance in its fit."""
    fewest, most = TWINS.count_limits
    is_lone = field.wide.shape == (field.model.patch, field.model.patch)
    return min(max(TWINS.enough_frames // frames, fewest * (1 + is_lone)), most)


def _most_frames(wide: Exposures, method: Method) -> int:
    """A fit follows the speckle of a strong tail, and the fewer the frames the more."""
    is_poor = method.tail.variance * np.mean(wide.variance_scales) > TWINS.poor_seeing
    return TWINS.most_frames[bool(is_poor)]


def _twin(
    field: Field,
    method: Method,
    shared: SharedWavefronts,
    image: Array,
    skies: Skies,
    frames: int,
    rng: np.random.Generator,
) -> Twin:
    wide, patch = field.wide, method.patch
    stated = wide.variance_scales[np.linspace(0, len(wide.variance_scales) - 1, frames).round().astype(int)]
    conditions = skies.typical(frames, stated.mean(), rng)
    conditions = replace(conditions, gusts=_with_gusts(stated, conditions.gusts[0])[None])
    pilots = shared.pilots[: TWINS.most_pilots]
    corners = [within_field(each.corner, patch, wide.shape) for each in pilots]
    if wide.shape != (patch, patch):
        corners.append(corners[rng.integers(len(corners))])
    size = _scene_size(method, wide.cutoff)
    return Twin(
        like=Exposures(
            cubes=(),
            aberrations=wide.aberrations,
            cutoff=wide.cutoff,
            variance_scales=stated,
            instants=np.arange(frames),
            aberration_error=wide.aberration_error,
        ),
        conditions=conditions,
        scenes=[cut(image, top, left, size) for top, left in np.add(corners, (patch - size) // 2)],
        noise=Cutouts(wide, pilots[0].offsets + corners[0], patch, fall=1).noise,
        aberrations=pilots[0].aberrations,
    )


def _with_gusts(stated: Array, drawn: Array) -> Array:
    """Each frame's strength over the mean: as stated, times what the log leaves unexplained of the `drawn` gusts."""
    unexplained = np.sqrt(max(1 - np.log(stated).var() / (np.log(drawn).var() + TINY), 0))
    strengths = stated * drawn**unexplained
    return np.asarray(strengths / strengths.mean())


def _scene_size(method: Method, cutoff: float) -> int:
    """In pixels: a multiple of the canvas, and enough for a pupil that resolves the modes."""
    samples = max(TWINS.least_samples, TWINS.samples_per_root_mode * np.sqrt(max(len(method.basis), method.ao_modes)))
    return method.canvas * math.ceil(samples / (method.canvas * cutoff))


def _trial(twin: Twin, method: Method, number: int) -> _Trial | None:
    """Simulate a burst, restore it as the observed one was, and compare its last scene with the truth."""
    rng = np.random.default_rng([4, number])
    band = Band(len(twin.scenes[0]), twin.like.cutoff, limit=1.0)
    otfs = _transfer_functions(twin, method, band, rng)
    fields = [_field(twin, method, band, scene, otfs, rng) for scene in twin.scenes]
    corner = method.margin, method.margin
    pilots = [each for each in fields[:-1] or fields if shows_wavefronts(each.wide, corner, method.patch, each.shifts)]
    if not pilots:
        return None
    shared = fit_shared([TrackedPatch.follow(each, corner) for each in pilots], method)
    wide = fields[-1].wide
    fit = shared.pilots[0] if len(fields) == 1 else fit_patch(fields[-1], method, corner, shared)
    model = solve_object(wide, method, fit, known=shared.optics)
    return _compared(model, otfs[..., _points_of(model.band, band)], halo.mean_halo(wide, method), method)


def _points_of(coarse: Band, fine: Band) -> Array:
    """Where a band's frequencies lie in that of a square whose side is a multiple of its own."""
    down, across = np.clip(coarse.axes * (fine.size // coarse.size), -fine.reach, fine.reach)
    return np.asarray((down + fine.reach) * (fine.reach + 1) + across)


def _compared(model: PatchModel, otfs: Array, mean_halo: Array, method: Method) -> _Trial:
    """A restoration is linear in the frames, so its response follows from their true transfer functions."""
    band = model.band
    seen = (otfs / model.tail.halos[:, None]).reshape(model.otfs.shape)
    restored = np.abs(np.sum(model.weights * model.otfs.conj() * seen, axis=0))
    restored /= np.sum(model.weights * np.abs(model.otfs) ** 2, axis=0) + TINY**0.5
    steady = np.abs(otfs[:, 0].mean(axis=0)) / perfect_transfer(band.frequency, method.basis.obscuration)
    haze = np.interp(band.frequency, FREQUENCIES, mean_halo)
    weights = model.noise_filter**2 + TINY**0.5
    rings = band.ring_sum(band.frequency) / band.ring_sum(1.0)
    blurs = (
        -np.log(band.ring_sum(weights * (each / haze) ** 2) / band.ring_sum(weights)) / 2 for each in (steady, restored)
    )
    return _Trial(*(np.interp(FREQUENCIES, rings, each) for each in blurs))


def _transfer_functions(twin: Twin, method: Method, band: Band, rng: np.random.Generator) -> Array:
    """(frames, channels, points)."""
    basis = kl_basis(STATIC_MODES, method.basis.obscuration)
    transfer = transfer_for(basis, band, len(twin.aberrations), band.width)
    transfer.aberrate(twin.aberrations)
    on_axis = np.zeros((len(twin.like.instants), 1, 2))
    otfs = exposed(twin.conditions, transfer, Screen(transfer.pupil, TWINS.screen_side, rng), on_axis, rng)[:, 0]
    otfs[..., band.frequency > 0] /= np.float32(soft_edge_gain(transfer.pupil.width))
    return otfs


def _field(twin: Twin, method: Method, band: Band, scene: Array, otfs: Array, rng: np.random.Generator) -> Field:
    """The frames of a scene's middle, as wide as a canvas."""
    middle = slice((band.size - method.canvas) // 2, (band.size + method.canvas) // 2)
    cubes = band.image(otfs.swapaxes(0, 1) * band.spectrum(scene))[..., middle, middle]
    # Uniform noise is four times as quick to draw. Its spectrum, all that a fit sees, is Gaussian.
    widths = (np.sqrt(12) * twin.noise).astype(np.float32).reshape(-1, 1, 1, 1)
    noise = widths * (rng.random(cubes.shape, dtype=np.float32) - 0.5)
    everywhere = np.ones(cubes.shape[2:], bool)
    return Field(
        wide=replace(twin.like, cubes=tuple(cubes + noise)),
        others=[],
        model=method,
        shifts=np.zeros((len(otfs), 2)),
        lit=everywhere,
        changing=~everywhere,
        is_steady=True,
    )

"""From an engine's mosaics, which still have their halo, to each camera's result."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.model import FieldModel
from sd_plugin.field.response import FREQUENCIES, gain_for, pixel_response
from sd_plugin.optics.imaging import passband_end
from sd_plugin.restoring.rings import Rings, pixel_noise, transfer_left
from sd_plugin.restoring.trace_settings import TRACES
from sd_plugin.restoring.traces import Corrector
from sd_plugin.support.arrays import Array, in_threads, release, threads
from sd_plugin.support.workers import Workers

_LEAST_TAPER = 1e-4  # that is passed, since the response is divided by it


@dataclass(frozen=True, eq=False, kw_only=True)
class Restored:
    """The images of one camera's objects, and how sure they are.

    Attributes
    ----------
    images : numpy.ndarray
        float32, (objects, rows, columns), on the frames' grid.
    noise : numpy.ndarray
        (objects, patches): the rms of the cameras' noise in a pixel of each patch.
    transfer : numpy.ndarray
        (objects, patches, frequencies): what is left of the object at `TRANSFER_FREQUENCIES`.
    r0_sensitivity : float
        The first contrast's relative change if r0 were taken 10 % lower.
    error : float
        The contrast's relative standard error at the given r0, or NaN if it is not known.
    traces : numpy.ndarray or None
        For states: the wide band from each one's instants, corrected as the state was.
    false_polarisation : numpy.ndarray or None
        For states: the false polarisation that is left in each, rms over the mean level.
    """

    images: Array
    noise: Array
    transfer: Array
    r0_sensitivity: float = 0.0
    error: float = np.nan
    traces: Array | None = None
    false_polarisation: Array | None = None


def divisor_for(response: Array, exposures: Exposures, model: FieldModel) -> Array:
    """What to divide by, so that a response and the blur of coarse pixels are taken out, and the taper is put in."""
    response = response * pixel_response(exposures.cutoff, exposures.pixel_width)
    return np.asarray(response / np.maximum(passband_end(FREQUENCIES, model.taper), _LEAST_TAPER))


def finish_wide(
    image: Array,
    rings: Rings,
    divisor: Array,
    wide: Exposures,
    model: FieldModel,
    *,
    r0_sensitivity: float,
) -> Restored:
    """The wide band's result, from its `image` after the division."""
    return Restored(
        images=image[None],
        noise=pixel_noise(rings.noise, divisor, wide, model),
        transfer=transfer_left(rings.passed, wide, model),
        r0_sensitivity=r0_sensitivity,
    )


def finish_states(
    states: StateFrames,
    planes: Array,
    rings: Rings,
    divisor: Array,
    *,
    wide: Exposures,
    model: FieldModel,
    corrector: Corrector,
    workers: Workers,
) -> tuple[Restored, Array]:
    """A further camera's result, as yet without errors, and its traces. They take the place of the hazy `planes`."""
    images, traces = np.split(planes, 2)
    noises = np.median(pixel_noise(rings.noise, divisor, wide, model, limit=TRACES.polarimetric_band), axis=1) ** 2
    noises = noises.reshape(2, -1)
    gain = gain_for(divisor, images.shape[1:], states.exposures.cutoff)
    false_polarisation = np.empty(len(images))

    def correct(tuning: range) -> None:
        part = slice(tuning.start, tuning.stop)
        images[part], traces[part], false_polarisation[part] = corrector.correct(
            images[part], traces[part], noises[:, part], gain
        )
        release(planes)

    with threads(workers.count), threadpool_limits(1):
        in_threads(correct, states.tunings)
    result = Restored(
        images=images,
        noise=pixel_noise(rings.noise[: len(images)], divisor, wide, model),
        transfer=transfer_left(rings.passed[: len(images)], wide, model),
        traces=traces,
        false_polarisation=false_polarisation,
    )
    return result, traces

"""From a burst to what the driver takes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, starmap
from typing import Any, cast

import astropy.units as u
import numpy as np

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.data.cameras import Channel, Scan
from sd_plugin.engine_step.assumptions import ao_efficiency, usual_modes
from sd_plugin.field.cutouts import opacity
from sd_plugin.field.exposures import Exposures, StateFrames, Unmapped
from sd_plugin.field.model import FieldModel
from sd_plugin.field.noise import scene_leak
from sd_plugin.optics.imaging import CAMERA_MODES, defocus_only, is_aliased
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.options.parameter import Parameter
from sd_plugin.support.arrays import Array, each_frame
from sd_plugin.support.errors import InputError

_SAME_COLOUR = 0.002  # wavelengths that differ by less than this fraction, as a line's do, share transfer functions
_ABERRATION_ERROR = 0.3  # rad rms by which each of a camera's aberrations may differ from what was stated
_FEWEST_FRAMES = 6  # with fewer, a camera's aberration cannot be told from the seeing
_LONGEST_EXPOSURE = 0.2  # seconds


def workers_parameter() -> Parameter:
    """The parameter ``workers``."""
    doc = "How many processes work at once. By default, all usable cores. The result does not depend on it."
    return Parameter(int, None, doc, minimum=1, maximum=4096, recorded=False)


def read_aberrations(value: Any, name: str) -> list[Array]:
    """Each camera's Zernike coefficients, from a parameter of this name."""
    try:
        rows = np.array(value, float).reshape(-1, CAMERA_MODES)
    except (TypeError, ValueError):
        raise InputError(f"{name}: is not made of {CAMERA_MODES} numbers for each camera") from None
    if not np.all(np.abs(rows) < 20):
        raise InputError(f"{name}: has a coefficient that is not finite, or is over 20 rad")
    return list(rows)


def field_model(burst: Burst, patch: int) -> FieldModel:
    """What an engine is told of a burst. An adaptive optics of which nothing is known corrects the basis's modes."""
    optics, focus = burst.optics, burst.cameras.focus
    basis = burst.basis or kl_basis(usual_modes(optics), optics.obscuration)
    beyond = ao_efficiency(optics, len(basis))
    return FieldModel(
        basis=basis,
        patch=patch,
        ao_modes=len(basis) + len(beyond) if optics.ao_modes is None else optics.ao_modes,
        efficiency=() if optics.ao_efficiency is None else beyond,
        seed=burst.seed,
        diameter=optics.diameter.to_value(u.m),
        pixel=optics.pixel_scale.to_value(u.rad),
        uncropped=focus.window and (tuple(each.start or 0 for each in focus.window), focus.frame_shape),
    )


def exposures_of(burst: Burst, channels: Sequence[Channel], variance_scales: Array) -> Exposures:
    """One object's channels for the solver; `variance_scales` is each focused frame's (D/r0)^(5/3)."""
    for channel in channels:
        if channel.data.shape[1:] != burst.data.shape[1:]:
            raise InputError(f"{channel.name}: its frames are not of the focused frames' shape; add align_channels")
        if not all(np.isfinite(frame).all() for frame in each_frame(channel.data)):
            raise InputError(f"{channel.name}: has masked or NaN pixels; add the steps calibrate and select_frames")
    first = channels[0]
    scale = float(burst.optics.wavelength / first.wavelength)
    scale = 1.0 if abs(scale - 1) < _SAME_COLOUR else scale
    return Exposures(
        cubes=tuple(each.data if each.data.dtype == np.float32 else each.data.astype(np.float32) for each in channels),
        aberrations=defocus_only(*(each.defocus.to_value("rad") for each in channels)),
        cutoff=burst.optics.cutoff * scale,
        variance_scales=variance_scales[first.instants] * scale**2,
        instants=first.instants,
        phase_scale=scale,
        bounds=tuple(each.bounds for each in channels),
        opacities=tuple(None if each.unlit is None else opacity(each.unlit) for each in channels),
        times=None if burst.times is None else burst.times[first.instants],
        exposure=_exposure(burst),
        pixel_width=is_aliased(burst.optics.cutoff) / first.meta.get(cards.SDSTRIDE, 1),
        leak=scene_leak(first.data, burst.optics.cutoff * scale),
        unmapped=tuple(map(unmapped_of, channels)),
        aberration_error=_ABERRATION_ERROR * (len(burst.data) >= _FEWEST_FRAMES),
    )


def with_unmapped(channel: Channel, unmapped: Unmapped | None) -> Channel:
    """A channel that remembers what its frames were before their map."""
    return replace(channel, mapping=unmapped and (_fingerprint(channel.data), unmapped))


def unmapped_of(channel: Channel) -> Unmapped | None:
    """What `with_unmapped` was given, unless a step has changed the frames since."""
    if channel.mapping and np.array_equal(channel.mapping[0], _fingerprint(channel.data)):
        return cast(Unmapped, channel.mapping[1])
    return None


def _fingerprint(cube: Array) -> Array:
    return np.array([frame.sum(axis=1) for frame in each_frame(cube)])


def _exposure(burst: Burst) -> float:
    """In seconds. One that outlasts the cadence is a sum or is in another unit, and says nothing of the smear."""
    seconds = 0.0 if burst.exposure is None else float(burst.exposure.to_value(u.s))
    steps = np.diff([] if burst.times is None else burst.times)
    # A coarse clock gives most frames the time of the one before, and hides up to one tick.
    cadence = (np.median(steps) or (steps.sum() + steps.max()) / len(steps)) if steps.any() else np.inf
    return seconds * (seconds <= min(1.05 * cadence, _LONGEST_EXPOSURE))


def states_of(burst: Burst, channel: Channel, variance_scales: Array) -> StateFrames:
    """A linked object or a scan for the solver, without the states that have no frames."""
    exposures = replace(exposures_of(burst, [channel], variance_scales), wide_scales=variance_scales)
    if not isinstance(channel, Scan):
        return StateFrames(exposures, (np.arange(len(channel.data)),), (range(1),))
    present = np.unique(channel.frame_states)
    counts = np.unique([channel.states[number].tuning for number in present], return_counts=True)[1]
    tunings = tuple(starmap(range, pairwise(np.cumsum([0, *counts]))))
    return StateFrames(exposures, tuple(map(channel.frames_of, present)), tunings)

"""The step ``calibrate``."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Scan, Step, warn
from sd_plugin.kit import (
    PerCamera,
    Recording,
    already_applied,
    as_burst,
    each_frame,
    flat_against_dark,
    flats_of,
    gather_faults,
    mean_for,
    mismatches,
    open_frames,
    remark,
    some_of,
    stated_exposure,
)
from sd_plugin.preparation.backscatter import Backscatter
from sd_plugin.preparation.reduction import Reduction, count_step, full_scale
from sd_plugin.preparation.repair import repaired
from sd_plugin.steps._shared.mending import found_faults, mend_parameter, places
from sd_plugin.support.arrays import Array, empty_cube

_DEAD = 0.1  # of the flat's median
_HOT = 10.0  # of the flat's median
_NOTHING_DONE = "CALIBRATION-CHECK"


class _Sources(NamedTuple):
    dark: Any
    flat: Any
    flat_dark: Any
    backscatter_psf: Any
    backscatter_gain: Any


class CalibrateStep(Step):
    """Apply each channel's dark and flat, take out backscatter, and fill and mask the pixels that show no image."""

    needs = ("frames",)
    solarnet = "PIXEL-FILLING"
    _darks_and_flats = PerCamera(
        dark=Parameter(Path, None, "The dark of {cameras}, at the frames' exposure. Several frames are averaged."),
        flat=Parameter(Path, None, "The flat of {cameras}. Several frames are averaged."),
        flat_dark=Parameter(
            Path, None, "For {cameras}, the dark of a raw flat that has another exposure or black level."
        ),
        of_states={
            "flat": "A folder or glob may hold one for each state or tuning. In a pipeline file, a camera's entry may "
            "also map states' names to files."
        },
    )
    flat_kind = Parameter(
        str,
        "raw",
        "What the flats are. raw: the dark is subtracted, and they are normalised. reduced: they are only "
        "normalised. gain: gain tables, which multiply the frames as they stand, with zero for a bad pixel.",
        choices=("raw", "reduced", "gain"),
    )
    _backscatter_files = PerCamera(
        backscatter_psf=Parameter(
            Path, None, "For {cameras}, the PSF of the light that a near-infrared chip gets back from behind."
        ),
        backscatter_gain=Parameter(Path, None, "The back gain of {cameras} that goes with it, of the frames' shape."),
    )
    mend = mend_parameter()

    def check(self, burst: Burst) -> list[str]:
        """Refuse darks and flats that are absent, of another shape, or without a camera."""
        faults: list[str] = []
        for camera, sources in zip(burst.cameras, self._sources(burst), strict=True):
            if (sources.backscatter_psf is None) != (sources.backscatter_gain is None):
                faults.append(f"{camera.name}: backscatter needs both its PSF and its gain")
            if sources.flat_dark is not None and (sources.flat is None or self.flat_kind != "raw"):
                faults.append(f"{camera.name}: a flat's own dark needs a raw flat")
            given = {name: source for name, source in sources._asdict().items() if source is not None}
            for name, source in given.items():
                with gather_faults(faults):
                    if name != "flat":
                        open_frames(source, like=None if name == "backscatter_psf" else camera)
                    elif not any(flats_of(camera, source)):
                        faults.append(f"{camera.name}: none of its flats is of one of its states")
        return faults

    def process(self, data: NDData) -> NDData:
        """Return the calibrated burst. Frames beyond repair are left for ``select_frames`` to drop."""
        burst = as_burst(data)
        if faults := self.check(burst):
            raise InputError(*faults)
        cameras = list(burst.cameras)
        sources = self._sources(burst)
        for kind in ("dark", "flat"):
            bare = [each.name for each, own in zip(cameras, sources, strict=True) if getattr(own, kind) is None]
            if 0 < len(bare) < len(cameras):
                options = ", ".join(dict.fromkeys(f"--{each.role.prefix}{kind}".replace("_", "-") for each in cameras))
                warn(f"{', '.join(bare)}: gets no {kind}, unlike another channel; each has its own in {options}")
        calibrated = [
            self._calibrated(burst, each, _still_due(each, own)) for each, own in zip(cameras, sources, strict=True)
        ]
        return data if calibrated == cameras else burst.replace(cameras=calibrated)

    def solarnet_for(self, result: NDData) -> str:
        """Name only what was done."""
        if not isinstance(result, Burst):
            return _NOTHING_DONE
        pairs = list(zip(result.cameras, self._sources(result), strict=True))
        done = {
            "DARK-SUBTRACTION": any(
                own.dark is not None and not already_applied(each.meta, "dark") for each, own in pairs
            ),
            "BACKSCATTER-CORRECTION": any(own.backscatter_psf is not None for _, own in pairs),
            "FLATFIELDING": any(own.flat is not None and not already_applied(each.meta, "flat") for each, own in pairs),
            "PIXEL-FILLING": any(each.mask is not None and each.mask.any() for each in result.cameras),
        }
        return ",".join(name for name, true in done.items() if true) or _NOTHING_DONE

    def _sources(self, burst: Burst) -> list[_Sources]:
        pairs = zip(self._darks_and_flats(burst), self._backscatter_files(burst), strict=True)
        return [_Sources(**vars(first), **vars(second)) for first, second in pairs]

    def _calibrated(self, burst: Burst, channel: Channel, sources: _Sources) -> Channel:
        reduction = Reduction()
        if sources.dark is not None:
            darks = open_frames(sources.dark, like=channel)
            for doubt in mismatches(channel, darks, "dark", burst.frames.exposure):
                warn(doubt)
            reduction = replace(reduction, dark=_dark(channel, darks)[channel.window or Ellipsis])
        if sources.backscatter_psf is not None:
            reduction = replace(reduction, backscatter=_backscatter(channel, sources))
        if sources.flat is not None:
            channel, reduction = self._with_gains(channel, flats_of(channel, sources.flat), reduction, sources)
        found = repaired(
            channel.data,
            reduction,
            outside=_outside_data_section(channel),
            scenes=list(channel.groups().values()),
            cutoff=burst.optics.cutoff_at(channel.wavelength),
            search=self.mend == "all",
        )
        if found is None:
            raise InputError(f"{channel.name}: has no usable pixel")
        for doubt in found_faults(channel, found):
            warn(f"{channel.name}: {doubt}")
        if found.frames is channel.data:
            return channel
        if found.marked.any():
            where = places(channel, found.marked)
            remark(f"{channel.name}: pixels that are marked as lost are filled in and masked: {where}")
        mask = found.mask if channel.mask is None else found.mask | channel.mask
        return replace(
            channel, data=found.frames, mask=mask, blank=channel.blank if found.blank is None else found.blank
        )

    def _with_gains(
        self, channel: Channel, flats: list[Recording | None], reduction: Reduction, sources: _Sources
    ) -> tuple[Channel, Reduction]:
        """The reduction with each frame's gain table, and the channel without the states that have none."""
        states = np.zeros(len(channel.data), int)
        if isinstance(channel, Scan):
            if bare := [number for number in np.unique(channel.frame_states) if flats[number] is None]:
                named = some_of([channel.states[number].name for number in bare])
                warn(f"{channel.name}: has no flat for {named}; those planes are NaN")
                channel = channel.select(np.flatnonzero(~np.isin(channel.frame_states, bare)))
            states = channel.frame_states
        distinct = list(dict.fromkeys(flat for flat in flats if flat is not None))
        shared = isinstance(channel, Scan) and channel.states[-1].tuning > 0 and len(set(flats)) == 1
        for doubt in mismatches(channel, distinct[0], "flat", None, shared=shared):
            warn(doubt)
        gains = empty_cube((len(distinct), *channel.data.shape[1:]))
        levels = []
        for gain, flat in zip(each_frame(gains), self._flats_less_dark(channel, distinct, sources), strict=True):
            whole, level = self._gain(channel, flat)
            gain[:] = whole[channel.window or Ellipsis]
            levels.append(level)
        numbers = np.array([distinct.index(flat) if flat else -1 for flat in flats])
        if isinstance(channel, Scan):
            tables = numbers.reshape(channel.states[-1].tuning + 1, -1)
            channel = channel.with_calibration(
                gains=gains,
                tables=tables,
                levels=None if self.flat_kind == "gain" else np.append(levels, np.nan)[tables],
                exposure=stated_exposure(distinct[0].header),
                state_gains=_state_gains(gains, tables),
            )
        return channel, replace(reduction, gains=gains, which=numbers[states])

    def _flats_less_dark(self, channel: Channel, flats: list[Recording], sources: _Sources) -> Iterator[Array]:
        """Each one's mean over whole frames. Doubts are told for the first alone."""
        given = sources.dark if sources.flat_dark is None else sources.flat_dark
        darks = open_frames(given, like=channel) if self.flat_kind == "raw" and given is not None else None
        dark = None if darks is None else _dark(channel, darks, quiet=sources.flat_dark is None)
        for recording in flats:
            flat = mean_for(channel, recording, whole=True)
            if self.flat_kind != "raw" or already_applied(recording.header, "dark"):
                yield flat
            elif darks is not None:
                if recording is flats[0] and (doubt := flat_against_dark(recording, darks)):
                    option = f"--{channel.role.prefix}flat_dark".replace("_", "-")
                    warn(f"{recording.name}: the flat {doubt}; give it a dark of its own with {option}")
                yield flat * (full_scale(flat, channel.data[0]) if _is_sirils(recording) else 1) - dark
            else:
                if recording is flats[0] and np.nanmedian(flat[::8, ::8]) > _HOT:
                    warn(
                        f"{recording.name}: a raw flat needs the dark too; give one, "
                        "or --flat-kind reduced if it has been subtracted"
                    )
                yield flat

    def _gain(self, channel: Channel, flat: Array) -> tuple[Array, float]:
        """What the frames are multiplied by, NaN where a pixel is dead; and the flat's mean."""
        if self.flat_kind == "gain":
            flat = np.divide(1, flat, out=np.zeros_like(flat), where=flat > 0)
        lit = flat[np.isfinite(flat) & (flat > 0)]
        if lit.size < 0.2 * flat.size:
            raise InputError(
                f"{channel.name}: its flat is not above its dark, or is empty; if it is already reduced, or a gain "
                "table, say so with --flat-kind (flat_kind)"
            )
        usual = np.percentile(lit[:: 1 + lit.size // 100_000], 75)
        flat = np.where((flat > _DEAD * usual) & (flat < _HOT * usual), flat, np.nan)
        level = 1.0 if self.flat_kind == "gain" else np.nanmean(flat, dtype=float)
        return np.asarray(level / flat), float(level)


def _state_gains(gains: Array, tables: Array) -> Array | None:
    """Each polarisation state's mean gain table, over the tunings in which each has a flat of its own."""
    own = [row for row in tables if row.min() >= 0 and len(set(row)) == len(row) > 1]
    if not own:
        return None
    means = empty_cube((tables.shape[1], *gains.shape[1:]))
    for mean, numbers in zip(each_frame(means), np.transpose(own), strict=True):
        mean[:] = sum(each_frame(gains, numbers)) / len(numbers)
    return means


def _dark(channel: Channel, darks: Recording, *, quiet: bool = False) -> Array:
    """The mean dark over whole frames, in the frames' counts."""
    dark = mean_for(channel, darks, whole=True)
    frame = channel.data[0]
    scale = full_scale(dark, frame)
    doubt = ""
    if scale > 1 and _is_sirils(darks):
        dark = dark * scale
        doubt = f"is scaled from 0 to 1, as Siril writes it, so it is multiplied by {scale}"
    elif scale > 1:
        doubt = "seems scaled from 0 to 1, but the frames are in counts; multiply it by the camera's full scale"
    elif (
        len(darks) > 1 and len(steps := {count_step(frame), count_step(darks.select(np.arange(1)).read()[0])} - {0}) > 1
    ):
        doubt = f"and the frames count in steps of {min(steps)} and {max(steps)}; were they saved on different scales?"
    if doubt and not quiet:
        warn(f"{darks.name}: the dark {doubt}")
    return dark


def _is_sirils(recording: Recording) -> bool:
    return "siril" in str(recording.header.get("PROGRAM", "")).lower()


def _backscatter(channel: Channel, sources: _Sources) -> Backscatter:
    psf = open_frames(sources.backscatter_psf).mean()
    gain = mean_for(channel, open_frames(sources.backscatter_gain))
    if not (np.isfinite(psf).all() and psf.sum() > 0 and np.all(np.abs(gain) < 1)):
        raise InputError(f"{channel.name}: backscatter needs a PSF with a sum above zero, and a back gain below one")
    if channel.window:
        warn(f"{channel.name}: with crop, the backscatter from the rest of the frame is not taken out")
    return Backscatter(psf, gain)


def _still_due(channel: Channel, sources: _Sources) -> _Sources:
    """Without a dark or a flat that the frames' header says has been applied."""
    for kind in ("dark", "flat"):
        if getattr(sources, kind) is not None and (key := already_applied(channel.meta, kind)):
            warn(f"{channel.name}: {key} says that a {kind} has already been applied, so it is not applied twice")
            sources = sources._replace(**{kind: None})
    return sources


def _outside_data_section(channel: Channel) -> Array:
    """True beyond ``DATASEC``, where a camera's pixels get no light."""
    shape = channel.frame_shape
    outside = np.zeros(shape, bool)
    if match := re.fullmatch(r"\[(\d+):(\d+), ?(\d+):(\d+)\]", str(channel.meta.get("DATASEC", "")).strip()):
        x0, x1, y0, y1 = map(int, match.groups())
        if 0 < x0 < x1 <= shape[1] and 0 < y0 < y1 <= shape[0]:  # else the frames have been trimmed since
            outside[:] = True
            outside[y0 - 1 : y1, x0 - 1 : x1] = False
    return outside[channel.window or Ellipsis]

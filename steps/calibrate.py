"""The step ``calibrate``."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import CCDData, NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Step, warn
from sd_plugin.arrays import Array, map_frames
from sd_plugin.errors import gather_faults
from sd_plugin.preparation.bad_pixels import find_defects, find_spikes
from sd_plugin.preparation.filling import Filler
from sd_plugin.reading.series import Series
from sd_plugin.reading.survey import as_burst
from sd_plugin.steps._shared.cameras import one_each

_log = logging.getLogger(__name__)

_DEAD, _HOT = 0.1, 10.0  # of the flat's median


class CalibrateStep(Step):
    """Apply each channel's dark and flat, and fill and mask dead, hot, saturated, masked and NaN pixels."""

    needs = ("frames",)

    dark = Parameter(Path, None, "The focused channel's dark, at the frames' exposure. Several frames are averaged.")
    flat = Parameter(Path, None, "The focused channel's flat. Several frames are averaged.")
    defocused_dark = Parameter(Path, None, "The defocused channels' dark: one for all, or one for each.")
    defocused_flat = Parameter(Path, None, "The defocused channels' flat: one for all, or one for each.")
    linked_dark = Parameter(Path, None, "The linked objects' dark: one for all, or one for each.")
    linked_flat = Parameter(Path, None, "The linked objects' flat: one for all, or one for each.")
    flat_kind = Parameter(
        str,
        "raw",
        "What the flats are. raw: the dark is subtracted, and they are normalised. reduced: they are only "
        "normalised. gain: gain tables, which multiply the frames as they stand, with zero for a bad pixel.",
        choices=("raw", "reduced", "gain"),
    )

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        done = {"DARK-SUBTRACTION": "dark", "FLATFIELDING": "flat"}
        applied = [name for name, ending in done.items() if any(key.endswith(ending) for key in parameters)]
        self.solarnet = ",".join([*applied, "PIXEL-FILLING"])

    def check(self, burst: Burst) -> list[str]:
        """Refuse darks and flats that are absent, of another shape, or without a channel."""
        faults: list[str] = []
        for channel, sources in zip(burst.channels, self._sources(burst), strict=True):
            for source in (each for each in sources if each is not None):
                with gather_faults(faults):
                    if (series := Series.open(source)).shape[1:] != channel.data.shape[1:]:
                        sizes = [f"{shape[2]} x {shape[1]}" for shape in (series.shape, channel.data.shape)]
                        faults.append(f"{series.name}: has {sizes[0]} pixels, but the frames have {sizes[1]}")
        return faults

    def process(self, data: NDData) -> NDData:
        """Return the calibrated burst. Frames beyond repair are left for ``select_frames`` to drop."""
        burst = as_burst(data)
        if faults := self.check(burst):
            raise InputError(*faults)
        before, sources = burst.channels, self._sources(burst)
        for kind, given in zip(("dark", "flat"), zip(*sources, strict=True), strict=True):
            bare = [channel.name for channel, source in zip(before, given, strict=True) if source is None]
            if 0 < len(bare) < len(before):
                options = f"--{kind}, --defocused-{kind} and --linked-{kind}"
                warn(f"{', '.join(bare)}: gets no {kind}, unlike another channel; each has its own in {options}")
        after = [self._calibrated(each, *pair) for each, pair in zip(before, sources, strict=True)]
        return data if after == before else burst.with_channels(after)

    def _sources(self, burst: Burst) -> list[tuple[Any, Any]]:
        """Each channel's dark and flat."""
        pairs = [(self.dark, self.flat)]
        for group in ("defocused", "linked"):
            count, names = len(getattr(burst, group)), (f"{group}_dark", f"{group}_flat")
            pairs += zip(*(one_each(getattr(self, name), count, name) for name in names), strict=True)
        return pairs

    def _calibrated(self, channel: Channel, dark_source: Any, flat_source: Any) -> Channel:
        defects = find_defects(channel.data)
        dark = None if dark_source is None else Series.open(dark_source).mean()
        flat = None if flat_source is None else self._flat(channel, Series.open(flat_source).mean(), dark)
        mean = _reduce(defects.mean, dark, flat)
        if not np.isfinite(mean[~defects.fixed]).any():
            raise InputError(f"{channel.name}: has no usable pixel")
        if flat is not None and _roughness(mean) > 1.5 * _roughness(_reduce(defects.mean, dark, None)):
            warn(f"{channel.name}: the flat makes the frames rougher; is it the right one, and is flat_kind right?")
        fixed = defects.fixed | ~np.isfinite(mean) | find_spikes(np.where(defects.fixed, np.nan, mean))
        if dark is None and flat is None and not fixed.any() and not defects.lost:
            return channel
        mask, fillers = fixed.copy(), list[Filler]()

        def repair(number: int, raw: Array) -> Array:
            frame = np.where(raw >= defects.ceiling, np.inf, _reduce(raw, dark, flat))
            bad = fixed | ~np.isfinite(frame)
            if defects.spoilt[number] or not bad.any() or bad.all():
                return frame
            if not fillers or not np.array_equal(bad, fillers[0].bad):
                fillers[:] = [Filler(bad)]
                mask[bad] = True
            return fillers[0](frame)

        frames = map_frames(channel.data, repair)
        if mask.any():
            _log.info("%s: %d bad pixels are filled and masked", channel.name, mask.sum())
        blank = np.where(defects.blank, mean, np.nan) if defects.blank.any() else channel.blank
        return replace(channel, data=frames, mask=mask if channel.mask is None else mask | channel.mask, blank=blank)

    def _flat(self, channel: Channel, flat: Array, dark: Array | None) -> Array:
        """What the frames are divided by, NaN where a pixel is dead."""
        if self.flat_kind == "gain":
            flat = np.divide(1, flat, out=np.zeros_like(flat), where=flat > 0)
        elif self.flat_kind == "raw" and dark is not None:
            flat = flat - dark
        lit = flat[np.isfinite(flat) & (flat > 0)]
        if lit.size < 0.2 * flat.size:
            raise InputError(
                f"{channel.name}: its flat is not above its dark, or is empty; if it is already reduced, or a gain "
                "table, say so with --flat-kind (flat_kind)"
            )
        usual = np.percentile(lit, 75)
        flat = np.where((flat > _DEAD * usual) & (flat < _HOT * usual), flat, np.nan)
        return flat if self.flat_kind == "gain" else np.asarray(flat / np.nanmean(flat))


def _reduce(frame: Array, dark: Array | None, flat: Array | None) -> Array:
    if dark is None and flat is None:
        return frame
    import ccdproc  # a third of a second that most runs need not spend

    image = CCDData(frame, unit="adu")
    if dark is not None:  # as a bias, because it is not scaled by the exposure
        image = ccdproc.subtract_bias(image, CCDData(dark, unit="adu"), add_keyword=False)
    if flat is not None:
        image = ccdproc.flat_correct(image, CCDData(flat, unit=""), norm_value=1, add_keyword=False)
    return np.asarray(image.data)


def _roughness(image: Array) -> float:
    return float(np.nanmedian(np.abs(np.diff(image, 2))) / (abs(np.nanmedian(image)) or 1))

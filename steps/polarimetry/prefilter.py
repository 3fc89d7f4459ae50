"""The step ``prefilter``."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin import Burst, InputError, Parameter, RestoredImage, Step, warn
from sd_plugin.kit import Calibration, FitOrFiles, as_image, cards, remark, stated_exposure
from sd_plugin.polarimetry.prefilter import FEWEST_TUNINGS, match_atlas, prefilters, response
from sd_plugin.steps.polarimetry.files.atlas import SI, read_atlas
from sd_plugin.steps.polarimetry.files.sstred_prefilter import read_prefilter
from sd_plugin.steps.polarimetry.scans import calibration_of, flat_profile, one_for_each, scans_of, tunings_of
from sd_plugin.support.arrays import Array

_DOUBTFUL = 0.1  # of the rms of the flats' profile, that the atlas does not explain
_WRONG = 0.3
_SAME_OFFSET = 0.002  # nm, within which two cameras' files must agree


class _Curves(NamedTuple):
    """Each camera's counts in a second for one unit, the tunings' offset in nm, and what the fit was made to."""

    rates: list[Array]
    offset: float
    profile: Table | None = None
    width: float | None = None
    doubts: tuple[str, ...] = ()


class PrefilterStep(Step):
    """Divide a scan by its prefilter's curve, which gives it SI units, and correct its wavelengths."""

    needs = ("image",)
    solarnet = "INTENSITY-CALIBRATION"

    prefilter = Parameter(
        FitOrFiles(),
        None,
        "fit: find the prefilter's curve, the scale in SI units and the wavelengths' offset from a scan's flats and "
        "an atlas. Or, for each of the scan's cameras, the file that SSTRED's fitprefilter has saved.",
    )
    atlas = Parameter(
        Path,
        None,
        "The atlas for that fit, of the disc's centre: a table with the columns WAVELENGTH and INTENSITY and their "
        "units. By default, that of the package ISPy.",
    )
    filter_width = Parameter(
        u.Quantity,
        None,
        "The tunable filter's full width at half maximum, such as 5.5pm. By default, it is fitted.",
        unit="pm",
        minimum=0.2,
        maximum=100,
    )

    def check(self, burst: Burst) -> list[str]:
        """Refuse an atlas or files that do not cover the scan."""
        scans = scans_of(burst)
        tunings = tunings_of(scans[0])
        if not all(np.array_equal(tunings_of(scan), tunings) for scan in scans):
            return ["the scan's cameras have different tunings"]
        if self._is_fitted:
            read_atlas(self.atlas, tunings)
        elif self.atlas is not None or self.filter_width is not None:
            return ["atlas and filter_width serve only 'prefilter: fit', and not SSTRED's files"]
        elif burst.frames.exposure is None:
            return ["SSTRED's curves need the scan's exposure, which its headers do not state"]
        else:
            self._from_files(len(scans), tunings)
        return []

    def check_frames(self, burst: Burst) -> list[str]:
        """Refuse flats that do not show the atlas's line."""
        self._curves({scan.name: scan.calibration for scan in scans_of(burst)}, tunings_of(burst.scans[0]))
        return []

    def process(self, data: NDData) -> RestoredImage:
        """Return the image with its scans in W m⁻² Hz⁻¹ sr⁻¹."""
        image = as_image(data)
        if not image.scans or "stokes" in image.parts or any(each.unit == SI for each in image.scans.values()):
            raise InputError("prefilter: needs restored scans in counts, so it comes once, and before demodulate")
        cameras = {name: calibration_of(scan) for name, scan in image.scans.items()}
        curves = self._curves(cameras, next(iter(image.scans.values())).wavelengths.to_value(u.nm))
        for doubt in curves.doubts:
            warn(doubt)
        for (name, scan), rate in zip(image.scans.items(), curves.rates, strict=True):
            counts = rate * self._exposure(name, cameras[name], scan.meta)
            scan = scan.in_unit(SI, 1 / counts, shift=-curves.offset * u.nm)
            cards.SDWAVOFF.put(scan.meta, curves.offset)
            cards.SDFILTER.put(scan.meta, curves.width)
            scan.states["RESPONSE"] = np.repeat(counts, scan.data.shape[1])
            if curves.profile is not None:
                scan.tables = {**scan.tables, "PROFILE": curves.profile}
            image = image.with_part(name, scan)
        remark(f"the wavelengths that the states name are corrected by {-1000 * curves.offset:+.2f} pm")
        return image

    @property
    def _is_fitted(self) -> bool:
        return self.prefilter is None or self.prefilter == "fit"

    def _curves(self, cameras: Mapping[str, Calibration], tunings: Array) -> _Curves:
        return self._fitted(cameras, tunings) if self._is_fitted else self._from_files(len(cameras), tunings)

    def _from_files(self, count: int, tunings: Array) -> _Curves:
        found = [read_prefilter(each, tunings) for each in one_for_each(self.prefilter, count, "prefilter")]
        offsets = [offset for _, offset in found]
        if np.ptp(offsets) > _SAME_OFFSET:
            raise InputError(
                f"prefilter: the cameras' offsets differ by {1000 * np.ptp(offsets):.1f} pm; are they of one day?"
            )
        return _Curves([rate for rate, _ in found], float(np.mean(offsets)))

    def _fitted(self, cameras: Mapping[str, Calibration], tunings: Array) -> _Curves:
        levels = np.array([flat_profile(name, each, tunings, FEWEST_TUNINGS) for name, each in cameras.items()])
        known = np.flatnonzero(np.isfinite(levels).all(axis=0))
        line = known[prefilters(tunings[known])[0]]
        if len(line) < FEWEST_TUNINGS:
            raise InputError(f"prefilter: needs flats in {FEWEST_TUNINGS} tunings of one line, but has {len(line)}")
        atlas = read_atlas(self.atlas, tunings)
        profile = np.exp(np.log(levels[:, line]).mean(axis=0))
        width = None if self.filter_width is None else self.filter_width.to_value(u.nm)
        match = match_atlas(tunings[line], profile, atlas, width)
        share = match.misfit / np.log(profile).std()
        doubt = (
            f"the flats' profile misses the atlas by {match.misfit:.1%} rms; check that the atlas's wavelengths "
            "are in air if the tunings are, the flats' dark, --filter-width, and that the flats are of quiet Sun at "
            "the disc's centre"
        )
        if share > _WRONG:
            raise InputError(doubt)
        expected = atlas.seen(tunings - match.offset, match.width)
        curves = [
            np.interp(tunings, tunings[known], response(tunings[known], own[known], expected[known])) for own in levels
        ]
        columns = {"WAVELENGTH": (tunings - match.offset) * u.nm, "ATLAS": expected * SI}
        columns["FLATS"] = np.mean(levels / curves, axis=0) * SI
        exposures = [1 if each.exposure is None else each.exposure.to_value(u.s) for each in cameras.values()]
        rates = [curve / exposure for curve, exposure in zip(curves, exposures, strict=True)]
        return _Curves(rates, match.offset, Table(columns), match.width, (doubt,) * int(share > _DOUBTFUL))

    def _exposure(self, name: str, camera: Calibration, header: fits.Header) -> float:
        """What a rate is multiplied by: the scan's seconds, or else those that the rate was reckoned with."""
        own = next((each for each in map(stated_exposure, (camera.header, header)) if each is not None), None)
        if own is not None and (camera.exposure is not None or not self._is_fitted):
            return float(own.to_value(u.s))
        if not self._is_fitted:
            raise InputError(f"{name}: SSTRED's curves need the scan's exposure, which its header does not state")
        warn(f"{name}: the scan or its flats state no exposure, so they are taken to have the same")
        return 1.0 if camera.exposure is None else float(camera.exposure.to_value(u.s))

"""The step ``polcal``, and the function of that name."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, InputError, Parameter, Step, warn
from sd_plugin.kit import Polcal, as_burst, remark, size_in_words
from sd_plugin.polarimetry.polcal import fit_polcal
from sd_plugin.steps.polarimetry.files.modulation import polcal_hdus
from sd_plugin.steps.polarimetry.files.polcal_frames import PolcalFrames
from sd_plugin.steps.polarimetry.scans import one_for_each, scans_of
from sd_plugin.support.files.outputs import output_faults, write_fits

_DOUBTFUL = 0.01  # of the intensity, rms, that the fit leaves of the field's mean
_WRONG = 0.05


class PolcalStep(Step):
    """Fit a modulation matrix to each pixel of each narrow-band camera, for ``demodulate``."""

    needs = ("frames",)
    solarnet = "POLARIMETRIC-CALIBRATION"

    polcal = Parameter(
        Path,
        None,
        "For each of the scan's cameras, its frames behind the calibration's polariser and wave plate. For many "
        "scans, fit them once with the command polcal, and give its files as the modulation.",
        required=True,
    )
    polcal_dark = Parameter(Path, None, "For each of those cameras, the dark of these frames.", required=True)

    def check(self, burst: Burst) -> list[str]:
        """Refuse frames that are not of these cameras, or lack their angles."""
        self._frames(burst)
        return []

    def foresee(self, burst: Burst) -> Burst:
        """With matrices of the right shape."""
        shapes = [(*scan.frame_shape, scan.states[-1].polarisation + 1, 4) for scan in burst.scans]
        scans = zip(burst.scans, shapes, strict=True)
        return burst.replace(scans=[scan.with_calibration(modulation=np.broadcast_to(0, own)) for scan, own in scans])

    def process(self, data: NDData) -> Burst:
        """Return the burst, whose scans have their matrices."""
        burst = as_burst(data)
        scans = []
        for scan, frames in zip(burst.scans, self._frames(burst), strict=True):
            found = _fitted(frames)
            remark(f"{scan.name}: {polcal_in_words(found)}")
            scans.append(scan.with_calibration(modulation=found.matrices))
        return burst.replace(scans=scans)

    def _frames(self, burst: Burst) -> list[PolcalFrames]:
        scans = scans_of(burst)
        given = (one_for_each(getattr(self, name), len(scans), name) for name in ("polcal", "polcal_dark"))
        found = list(map(PolcalFrames, *given))
        for scan, frames in zip(scans, found, strict=True):
            own = frames.recording
            if own.shape[1:] != scan.frame_shape or len(frames.states) != scan.states[-1].polarisation + 1:
                raise InputError(
                    f"{own.name}: has {len(frames.states)} states of {size_in_words(own.shape)}, unlike {scan.name}"
                )
            if len({each.get("DETECTOR") for each in (own.header, scan.meta)} - {None}) > 1:
                raise InputError(f"{own.name}: is of another detector than {scan.name}; give them in the scan's order")
        return found


def polcal(frames: Any, *, dark: Any, output: Any = None, overwrite: bool = False) -> Polcal:
    """Fit a modulation matrix to each pixel of one camera, with the errors of the calibration's optics.

    Parameters
    ----------
    frames : path-like or list
        A folder, a glob or files, with the polariser's and the wave plate's angles in degrees and the modulator's
        state: as ``LPSTATE``, ``QWSTATE`` and ``LCSTATE``, or in names like ``LP090_qw030_lc2``.
    dark : path-like or list
        The camera's dark.
    output : path-like, optional
        Also write the matrices, as SSTRED's polcal file with PF 0.
    overwrite : bool, optional
        Replace the output if it exists.

    Returns
    -------
    sd_plugin.kit.Polcal
        The matrices, with the efficiencies and the residuals. It may be given to `restore` as a ``modulation``.

    Raises
    ------
    InputError
        If the frames lack their angles, are too few, or do not follow them.
    """
    opened = PolcalFrames(frames, dark)
    inputs = [stack.path for each in (opened.recording, opened.dark) for stack in each.stacks if stack.path]
    if output is not None and (faults := output_faults([Path(output).expanduser()], inputs, overwrite=overwrite)):
        raise InputError(*faults)
    found = _fitted(opened)
    if output is not None:
        write_fits(output, polcal_hdus(found, opened.recording.header), overwrite=overwrite)
    return found


def _fitted(frames: PolcalFrames) -> Polcal:
    """The matrices of these frames, unless they do not follow the angles that they state."""
    name = frames.recording.name
    counts = frames.counts()
    try:
        found = fit_polcal(counts, np.array(frames.angles))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    doubt = (
        f"{name}: the polcal misses its model by {found.field_residual:.1%} rms; check its dark, angles and saturation"
    )
    if found.field_residual > _WRONG:
        raise InputError(doubt)
    if found.field_residual > _DOUBTFUL:
        warn(doubt)
    return found


def polcal_in_words(found: Polcal) -> str:
    """What a fit has found, and how well."""
    efficiencies = ", ".join(f"{name} {value:.3f}" for name, value in zip("IQUV", found.efficiencies, strict=True))
    return (
        f"efficiencies {efficiencies}; retardance {found.retardance:.2f} deg, polariser off by "
        f"{found.misalignment:.2f} deg; residuals {found.field_residual:.3%} of I in the field's mean, and "
        f"{found.pixel_residual:.3%} in a pixel"
    )

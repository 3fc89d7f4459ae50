"""A camera's modulation together with its flats: whether they suit each other, and the inverse for its states."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter

from sd_plugin import InputError
from sd_plugin.kit import Calibration
from sd_plugin.polarimetry.beams import demodulation, sampling
from sd_plugin.polarimetry.polcal import inverses, is_independent
from sd_plugin.steps.polarimetry.files.modulation import Modulation
from sd_plugin.support.arrays import Array

_BEAMS_APART = 0.04  # of I, in the flats' polarisation: ten times what a good calibration leaves
_PATTERN = 0.005  # of I, rms over the field, which fringes may leave in the flats' polarisation
_WORSE = 1.2  # times the flats' own pattern; one that has nothing to do with it gives 1.4
_BOX = 5  # samples, over which noise is averaged


def inverse_for(modulation: Modulation, camera: Calibration, field: tuple[int, ...]) -> Array:
    """(4, states, rows, columns) on the restored scan's pixels."""
    if modulation.scheme is None:
        inverse = inverses(modulation.matrices[0, 0])
        inverse = (inverse / (inverse[0] @ _levels(camera, inverse.shape[1]))).astype(np.float32)
        return np.broadcast_to(inverse[..., None, None], (*inverse.shape, *field))
    matrices = modulation.matrices[camera.window or Ellipsis]
    gains = camera.state_gains if modulation.scheme == 0 else None
    return camera.on_grid(demodulation(matrices, gains, _levels(camera, matrices.shape[2])))


def refuse_unsuited(modulations: Sequence[Modulation], cameras: Sequence[Calibration]) -> None:
    """The flats show the same light all over the field and in both beams, which tests the matrices."""
    polarisations = []
    for modulation, camera in zip(modulations, cameras, strict=True):
        if modulation.scheme == 1 and camera.state_gains is None:
            raise InputError(
                f"{modulation.name}: has PF 1, so each polarisation state needs a flat of its own, but the scan has "
                "none or shares one; give such flats, or a polcal with PF 0"
            )
        matrices = modulation.matrices[(modulation.scheme is not None and camera.window) or Ellipsis]
        step = sampling(matrices.shape[:2])
        sample = np.array(matrices[::step, ::step], float)
        good = np.isfinite(sample).all(axis=(2, 3)) & sample.any(axis=(2, 3))
        usual = np.median(sample[good], axis=0) if good.any() else np.zeros(sample.shape[2:])
        if good.mean() < 0.2 or np.any(usual[:, 0] <= 0) or not is_independent(usual[:, usual.any(axis=0)]):
            raise InputError(
                f"{modulation.name}: is mostly empty, or holds inverses, or cannot tell I, Q, U and V apart"
            )
        if camera.state_gains is None or modulation.scheme is None:
            continue
        levels = _levels(camera, len(usual))
        if modulation.scheme == 0:
            flats = levels / np.moveaxis(camera.state_gains[:, ::step, ::step], 0, -1)
            _refuse_pattern(modulation.name, np.where(good[..., None, None], sample, usual), usual, flats)
        if np.ptp(levels) > 0.001:  # else each flat was normalised, or is a gain table
            polarisations.append(_polarisation(usual, levels))
    if len(polarisations) > 1 and (apart := np.ptp(polarisations, axis=0).max()) > _BEAMS_APART:
        raise InputError(
            f"modulation: by these matrices, the cameras' flats differ in polarisation by {apart:.1%}; give each "
            "camera its own file, in the order of the scan's cameras"
        )


def _refuse_pattern(name: str, matrices: Array, usual: Array, flats: Array) -> None:
    def unevenness(own: Array) -> float:
        polarisation = _polarisation(own, flats)
        return float(
            uniform_filter(np.nan_to_num(polarisation - np.nanmedian(polarisation, (0, 1))), _BOX, axes=(0, 1)).std()
        )

    left, plain = unevenness(matrices), unevenness(usual)
    if left > max(_PATTERN, _WORSE * plain):
        raise InputError(
            f"{name}: does not suit the flats, whose polarisation it makes uneven by {left:.1%} rms; is it of another "
            "camera, line or day?"
        )


def _polarisation(matrices: Array, counts: Array) -> Array:
    stokes = (inverses(matrices) @ counts[..., None])[..., 0]
    return np.asarray(stokes[..., 1:] / stokes[..., :1])


def _levels(camera: Calibration, states: int) -> Array:
    """The flats' level in each polarisation state, over the mean of those."""
    whole = None if camera.levels is None else camera.levels[np.isfinite(camera.levels).all(axis=1)]
    return np.ones(states) if whole is None or not len(whole) else np.asarray(whole.mean(axis=0) / whole.mean())

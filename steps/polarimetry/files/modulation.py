"""A camera's modulation: SSTRED's polcal file, or one matrix for the whole field."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from sd_plugin import InputError
from sd_plugin.kit import Calibration, Polcal, silenced, size_in_words, stated_wavelength
from sd_plugin.polarimetry.polcal import is_independent
from sd_plugin.steps.polarimetry.files.matrix import read_matrix
from sd_plugin.support.arrays import Array

_FITS_ENDING = re.compile(r"(?i)\.(fits?|fts)(\.\w+)?$")
_SSTRED_NAME = re.compile(r"(cam[IVXLC]+)_(\d{4,5})_polcal")
_SAME_PREFILTER = 1.5  # nm
_KEPT = ("DETECTOR", "CAMERA", "INSTRUME", "TELESCOP", "DATE-BEG", "STATE", "FILTER1", "WAVELNTH", "WAVEUNIT")


@dataclass(frozen=True, eq=False)
class Modulation:
    """Matrices with a name for messages.

    Attributes
    ----------
    matrices : numpy.ndarray
        (rows, columns, states, 4), with a single row and column if one serves the whole field.
    scheme : int or None
        SSTRED's ``PF``: 0 if they hold the states' differences in gain, and 1 if each state's own flat took those out.
        It is None for a single matrix, which suits any flats.
    """

    name: str
    matrices: Array
    scheme: int | None


def open_modulation(source: Any, camera: Calibration, states: int) -> Modulation:
    """The matrices for a camera's frames. Those of a file are mapped, and not yet read."""
    if isinstance(source, Polcal):
        found = Modulation("the polcal", source.matrices, 0)
    elif isinstance(source, str | Path) and _is_fits(Path(source)):
        found = _polcal_file(Path(source), camera, states)
    else:
        name = str(source) if isinstance(source, str | Path) else "the matrix"
        matrix = read_matrix(source, states)
        if not (np.all(matrix[:, 0] > 0) and matrix[:, 1:].any() and is_independent(matrix[:, matrix.any(axis=0)])):
            raise InputError(
                f"{name}: cannot tell I, Q, U and V apart, or is an inverse. It needs a row for each state, with that "
                "state's response to I, which is positive, and to Q, U and V"
            )
        return Modulation(name, matrix[None, None], None)
    if found.matrices.shape[:2] != camera.frame_shape:
        sizes = size_in_words(found.matrices.shape[:2]), size_in_words(camera.frame_shape)
        raise InputError(f"{found.name}: has {sizes[0]}, but the camera's frames have {sizes[1]}")
    return found


def _is_fits(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(6) == b"SIMPLE" or bool(_FITS_ENDING.search(path.name))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _polcal_file(path: Path, camera: Calibration, states: int) -> Modulation:
    try:
        with silenced(AstropyWarning), fits.open(path) as hdus:
            hdu = next(each for each in hdus if each.is_image and each.header["NAXIS"])
            header, data = hdus[0].header, hdu.data
            scheme = np.ravel(hdus["PF"].data).tolist() if "PF" in hdus else None
    except Exception as error:  # astropy raises every kind on a damaged file
        raise InputError(f"{path}: is damaged, truncated or not a polcal file ({error})") from None
    if data.ndim != 3 or data.shape[2] != 4 * states:
        shape = " x ".join(map(str, data.shape))
        raise InputError(
            f"{path}: holds {shape} values, but a polcal for {states} states is rows x columns x {4 * states}"
        )
    if scheme not in ([0], [1]):
        raise InputError(
            f"{path}: needs an extension PF that is 1 if its frames were flat-fielded, and 0 if not, as before 2023"
        )
    _compare_camera(path, header, camera.header)
    return Modulation(str(path), data.reshape(*data.shape[:2], states, 4), int(scheme[0]))


def _compare_camera(path: Path, own: fits.Header, frames: fits.Header) -> None:
    named = _SSTRED_NAME.match(path.name)
    detector = str(own.get("DETECTOR") or (named[1] if named else "")).strip()
    if detector and str(frames.get("DETECTOR") or detector).strip() != detector:
        raise InputError(
            f"{path}: is of the detector {detector}, but the scan is of {frames['DETECTOR']}; give the files in the "
            "order of the scan's cameras"
        )
    stated, wanted = stated_wavelength(own), stated_wavelength(frames)
    line = stated.to_value("nm") if stated is not None else int(named[2]) / 10 if named else None
    if line and wanted is not None and abs(line - wanted.to_value("nm")) > _SAME_PREFILTER:
        raise InputError(f"{path}: is for {line:.1f} nm, but the scan is at {wanted.to_value('nm'):.1f} nm")


def polcal_hdus(polcal: Polcal, frames: fits.Header) -> fits.HDUList:
    """SSTRED's file for frames that were not flat-fielded, with what the fit has found in its header."""
    header = fits.Header([frames.cards[key] for key in _KEPT if key in frames])
    header["RETARD"] = round(polcal.retardance, 3), "[deg] retardance of the wave plate"
    header["POLMISAL"] = round(polcal.misalignment, 3), "[deg] polariser's stated less true angle"
    for letter, efficiency in zip("IQUV", polcal.efficiencies, strict=True):
        header[f"EFFIC_{letter}"] = round(efficiency, 4), f"polarimetric efficiency of {letter}"
    header["RESFIELD"] = round(polcal.field_residual, 6), "rms residual of the field's mean, over I"
    header["RESPIXEL"] = round(polcal.pixel_residual, 6), "rms residual of a typical pixel, over I"
    matrices = polcal.matrices.reshape(*polcal.matrices.shape[:2], -1)
    return fits.HDUList([fits.PrimaryHDU(matrices, header), fits.ImageHDU(np.zeros(1, np.int16), name="PF")])

"""A step that turns the restored scans of one or two cameras into Stokes I, Q, U and V."""

from pathlib import Path

import astropy.units as u
import numpy as np

from sd_plugin import InputError, Parameter, Step, warn
from sd_plugin.kit import Cube, as_image, cards

__version__ = "1.0"

_STOKES = "IQUV"


class StokesCube(Cube):
    """The Stokes parameters, as (tunings, 4, rows, columns)."""

    def plane_name(self, place):
        """A plane's wavelength and Stokes parameter, which is its title in a plot."""
        parameter = round(self.meta["CRVAL3"] + 1 + place[1] - self.meta["CRPIX3"])
        return f"{self.wavelengths[place[0]].to_value(u.nm):.4f} nm, {_STOKES[parameter - 1]}"


class DemodulateStep(Step):
    """Solve for Stokes I, Q, U and V in each pixel and tuning, by weighted least squares."""

    needs = ("image",)
    makes = ("stokes",)
    solarnet = "DEMODULATION"

    modulation = Parameter(
        Path,
        None,
        "For each of the scan's cameras, a text file with a row for each polarisation state: its response to I, Q, U "
        "and V.",
        required=True,
    )

    def check(self, burst):
        """Refuse matrices that do not fit the cameras, before any pixel is read."""
        self._matrix([scan.states[-1].polarisation + 1 for scan in burst.cameras.of("scan")])
        return []

    def process(self, data):
        """Return the image with the cube as its part ``stokes``."""
        image = as_image(data)
        scans = list(image.scans.values())
        matrix = self._matrix([scan.data.shape[1] for scan in scans])
        wavelengths = scans[0].wavelengths
        if not all(np.array_equal(scan.wavelengths, wavelengths) for scan in scans):
            raise InputError("the cameras' tunings differ, so their states cannot be combined")

        stokes = np.full((len(wavelengths), 4, *image.shape), np.nan, np.float32)
        errors = stokes.copy()
        for tuning, wavelength in enumerate(wavelengths):
            planes = np.concatenate([scan.data[tuning] for scan in scans])
            noise_maps = np.concatenate([scan.uncertainty.array[tuning] for scan in scans])
            noise = noise_maps.mean(axis=(1, 2))
            present = np.isfinite(noise)
            if np.count_nonzero(present) < 4 or np.linalg.matrix_rank(matrix[present]) < 4:
                warn(f"too few states are left at {wavelength.to(u.nm):.4f} to demodulate; those planes are NaN")
                continue
            inverse = np.linalg.pinv(matrix[present] / noise[present, None]) / noise[present]
            stokes[tuning] = np.tensordot(inverse, planes[present], axes=1)
            errors[tuning] = np.sqrt(np.tensordot(inverse**2, noise_maps[present] ** 2, axes=1))

        header = scans[0].meta.copy()
        cards.remove(header, cards.SDCUBE, cards.SDNOISE, cards.SDFALPOL)  # they are true of a scan's states alone
        cube = StokesCube.of_tunings(
            stokes,
            header,
            wavelengths,
            planes=("STOKES", 1, "Stokes parameter"),
            noise=errors,
            mask=np.any([scan.mask[0, 0] for scan in scans], axis=0),
        )
        return image.with_part("stokes", cube)

    def _matrix(self, states):
        """All cameras' matrices, one below the other. `states` has each camera's number of polarisation states."""
        paths = self.modulation if isinstance(self.modulation, list) else [self.modulation]
        if len(paths) != len(states):
            raise InputError(f"modulation: names {len(paths)} files, but the scan has {len(states)} cameras")
        matrix = np.concatenate([_read_matrix(path, rows) for path, rows in zip(paths, states, strict=True)])
        if np.linalg.matrix_rank(matrix) < 4:
            raise InputError("modulation: these matrices cannot tell I, Q, U and V apart")
        return matrix


def _read_matrix(path, rows):
    try:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
        matrix = np.loadtxt(lines, ndmin=2)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as numbers with spaces between them: {error}") from None
    if matrix.shape != (rows, 4) or not np.isfinite(matrix).all():
        raise InputError(f"{path}: needs a row of four numbers for each of the {rows} polarisation states")
    return matrix

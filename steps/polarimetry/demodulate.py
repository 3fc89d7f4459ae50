"""The step ``demodulate``."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin import Burst, InputError, Parameter, RestoredImage, RestoredScan, Step, warn
from sd_plugin.kit import Calibration, as_image, gather_faults, remark, some_of, stokes_cube
from sd_plugin.polarimetry import crosstalk, sst
from sd_plugin.polarimetry.beams import Beam, balance, correlation, joined, sampling, strips
from sd_plugin.polarimetry.polcal import is_independent
from sd_plugin.steps.polarimetry.files.matrix import read_matrix
from sd_plugin.steps.polarimetry.files.modulation import Modulation, open_modulation
from sd_plugin.steps.polarimetry.files.turret_log import turret_angles
from sd_plugin.steps.polarimetry.matrices import inverse_for, refuse_unsuited
from sd_plugin.steps.polarimetry.scans import calibration_of, one_for_each, scans_of, tunings_of
from sd_plugin.support.arrays import Array, empty_cube, release

_LARGE = 0.02  # of I: more cross-talk than a calibration that fits should leave


class DemodulateStep(Step):
    """Turn a scan's restored states into Stokes I, Q, U and V on the Sun, as the part ``stokes``."""

    needs = ("image",)
    makes = ("stokes",)
    solarnet = "DEMODULATION"

    modulation = Parameter(
        Path,
        None,
        "For each of the scan's cameras, a polcal file; or a text file with a row for each polarisation state, which "
        "holds its response to I, Q, U and V. The Stokes cube is written as OUT.stokes.fits.",
    )
    turret_log = Parameter(Path, None, "The SST's positionLog of the day, for that telescope's polarisation.")
    telescope_matrix = Parameter(
        Path, None, "Any telescope's Mueller matrix from the Sun to the polarimeter, as four rows of text."
    )
    crosstalk = Parameter(
        str,
        "remove",
        "Whether the cross-talk from I to Q, U and V, as measured in the continuum, is removed or kept.",
        choices=("remove", "keep"),
    )
    continuum = Parameter(
        list,
        None,
        "The tunings in which that is measured, from 0 by rising wavelength. By default, those far from the line.",
        items={"type": "integer", "minimum": 0},
    )

    def check(self, burst: Burst) -> list[str]:
        """Refuse matrices that are not of these cameras, and a telescope that has no model for this line and time."""
        scans = scans_of(burst)
        faults = []
        tunings = tunings_of(scans[0])
        if not all(np.array_equal(tunings_of(scan), tunings) for scan in scans):
            faults.append("the scan's cameras have different tunings, so their states cannot be combined")
        faults += self._continuum_faults(len(tunings))
        with gather_faults(faults):
            self._of_frames(burst)
        with gather_faults(faults):
            self._telescope(np.median(tunings), None if burst.frames.times is None else burst.frames.times[[0, -1]])
        return faults

    def check_frames(self, burst: Burst) -> list[str]:
        """Refuse matrices that do not suit the flats."""
        refuse_unsuited(self._of_frames(burst), [scan.calibration for scan in burst.scans])
        return []

    def process(self, data: NDData) -> RestoredImage:
        """Return the image with the cube as its part ``stokes``."""
        image = as_image(data)
        scans = list(image.scans.values())
        if not scans or not all(np.array_equal(scan.wavelengths, scans[0].wavelengths) for scan in scans):
            raise InputError("demodulate: needs the restored scans of cameras that have the same tunings")
        if faults := self._continuum_faults(len(scans[0].data)):
            raise InputError(*faults)
        beams = self._beams(scans)
        measured = np.all([beam.inverse[..., 0, 0].any(axis=1) for beam in beams], axis=0)
        mixings = self._undoing_telescope(scans[0], measured)
        factors = [balance(beams, tuning) for tuning in range(len(mixings))]
        table, removal = self._crosstalk(beams, factors, mixings, measured)
        cube, errors, correlations = _demodulated(beams, factors, removal @ mixings)
        cube[~measured] = errors[~measured] = np.nan
        if lacking := [f"{each:.4f}" for each, own in zip(scans[0].wavelengths, factors, strict=True) if not own.any()]:
            warn(
                f"a polarisation state is missing at {some_of(lacking)}, so Q, U and V are NaN there, and I is the "
                "states' mean"
            )
        stokes = stokes_cube(image, cube, errors, correlations=correlations, tables={"CROSSTALK": table})
        if self.turret_log is not None:
            stokes.meta["POLCCONV"] = "(+HPLT,-HPLN,+HPRZ)", "+Q is along solar north"
        return image.with_part("stokes", stokes)

    def _continuum_faults(self, tunings: int) -> list[str]:
        return [f"continuum: the scan's tunings are 0 to {tunings - 1}"] * (max(self.continuum or [0]) >= tunings)

    def _of_frames(self, burst: Burst) -> list[Modulation]:
        scans = scans_of(burst)
        return self._modulations([scan.calibration for scan in scans], scans[0].states[-1].polarisation + 1)

    def _modulations(self, cameras: Sequence[Calibration], states: int) -> list[Modulation]:
        fitted = [Modulation("the polcal", each.modulation, 0) for each in cameras if each.modulation is not None]
        if bool(fitted) == (self.modulation is not None):
            raise InputError("needs either --modulation (modulation) or --polcal (the step polcal), and not both")
        if fitted:
            return fitted
        sources = one_for_each(self.modulation, len(cameras), "modulation")
        return [open_modulation(source, camera, states) for source, camera in zip(sources, cameras, strict=True)]

    def _beams(self, scans: Sequence[RestoredScan]) -> list[Beam]:
        cameras = list(map(calibration_of, scans))
        modulations = self._modulations(cameras, scans[0].data.shape[1])
        if any(own.scheme is not None and not scan.calibration for own, scan in zip(modulations, scans, strict=True)):
            raise InputError(
                "modulation: a polcal needs the cameras' own pixels, so it must be in the run that restores"
            )
        refuse_unsuited(modulations, cameras)
        field = scans[0].data.shape[2:]
        return [
            Beam(scan.data, scan.uncertainty.array, inverse_for(own, camera, field), _seen(scan))
            for scan, own, camera in zip(scans, modulations, cameras, strict=True)
        ]

    def _telescope(self, wavelength: float, times: Array | None) -> Array | None:
        """Its matrix at each time, or one for all."""
        if self.turret_log is not None and self.telescope_matrix is not None:
            raise InputError("give either turret_log or telescope_matrix, and not both")
        if self.telescope_matrix is not None:
            matrix = read_matrix(self.telescope_matrix, 4)
            if matrix[0, 0] <= 0 or not is_independent(matrix):
                raise InputError("telescope_matrix: is not a Mueller matrix that can be undone")
            return matrix[None]
        if self.turret_log is None:
            return None
        if times is None or not isinstance(self.turret_log, str | Path):
            raise InputError("turret_log: is one file, and needs frames whose times are known")
        model = sst.model_for(wavelength, datetime.fromtimestamp(times[0], UTC).year)
        return np.array([sst.telescope_matrix(model, *each) for each in turret_angles(Path(self.turret_log), times)])

    def _undoing_telescope(self, scan: RestoredScan, measured: Array) -> Array:
        """A matrix for each tuning. It keeps the level, since the flats' light has passed the telescope too."""
        times = scan.tuning_times
        times = None if times is None else np.nan_to_num(times, nan=float(np.nanmean(times)))
        matrices = self._telescope(np.median(scan.wavelengths.to_value(u.nm)), times)
        if matrices is None:
            warn(
                "the telescope's own polarisation is not undone, so Q, U and V are the polarimeter's and not the "
                "Sun's; give --turret-log or --telescope-matrix"
            )
            matrices = np.eye(4)[None]
        elif not measured.all():
            raise InputError("the telescope's matrix can be undone only if the states measure all of I, Q, U and V")
        return np.broadcast_to(np.linalg.inv(matrices) * matrices[:, :1, :1], (len(scan.data), 4, 4))

    def _crosstalk(
        self, beams: Sequence[Beam], factors: Sequence[Array], mixings: Array, measured: Array
    ) -> tuple[Table, Array]:
        """A row with each cross-talk, and the matrix that removes that from I."""
        step = sampling(beams[0].seen.shape)
        cube, errors, _ = _demodulated(beams, factors, mixings, step)
        found = crosstalk.continuum_tunings(cube, errors) if self.continuum is None else np.array(self.continuum, int)
        tunings = [tuning for tuning in found if factors[tuning].any()]
        leak = crosstalk.from_intensity(cube[:, tunings]) if tunings else np.full(3, np.nan)
        rest = cube - np.append(0, np.nan_to_num(leak))[:, None, None, None] * cube[0]
        removal = np.eye(4)
        amounts = ", ".join(f"{letter} {share:.3%}" for letter, share in zip("QUV", leak, strict=True))
        if self.crosstalk == "remove" and not tunings:
            warn(
                "no tuning is free of the line's polarisation, so the cross-talk from I is kept; name one "
                "with --continuum"
            )
        elif self.crosstalk == "remove":
            removal[1:, 0] = -leak
            remark(f"the cross-talk from I is removed: {amounts}")
        if np.any(np.abs(leak) > _LARGE) and (self.turret_log is not None or self.telescope_matrix is not None):
            warn(f"the continuum is strongly polarised ({amounts}); do the modulation and the telescope's matrix fit?")
        values = np.append(leak, crosstalk.from_v(rest)) * np.where(measured[[1, 2, 3, 1, 2]], 1, np.nan)
        columns = dict(zip(("I_TO_Q", "I_TO_U", "I_TO_V", "V_TO_Q", "V_TO_U"), values[:, None], strict=True))
        removed = "I" if removal[1:, 0].any() else "none"
        return Table(columns | {"REMOVED": [removed], "CONTINUUM": [" ".join(map(str, tunings)) or "none"]}), removal


def _seen(scan: RestoredScan) -> Array:
    return np.ones(scan.data.shape[2:], bool) if scan.mask is None else ~scan.mask[0, 0]


def _demodulated(
    beams: Sequence[Beam], factors: Sequence[Array], mixings: Array, step: int = 1
) -> tuple[Array, Array, Array]:
    """(4, tunings, rows, columns) of values and of errors in every so many pixels, and each tuning's correlations."""
    field = beams[0].seen[::step, ::step].shape
    cube, errors = (empty_cube((4, len(mixings), *field)) for _ in range(2))
    correlations = np.full((len(mixings), 4, 4), np.nan)
    for tuning, (own, mixing) in enumerate(zip(factors, mixings, strict=True)):
        if not own.any():
            cube[:, tuning] = errors[:, tuning] = np.nan
            cube[0, tuning], errors[0, tuning] = _mean_of_states(beams, tuning, step)
            continue
        for rows in strips(field):
            part = slice(step * rows.start, step * rows.stop, step), slice(None, None, step)
            cube[:, tuning, rows], noises = joined(beams, tuning, own, mixing, part)
            errors[:, tuning, rows] = np.sqrt(np.einsum("ijyx,ijyx->iyx", noises, noises))
            if rows.start <= field[0] // 2 < rows.stop:
                correlations[tuning] = correlation(noises)
            for each in (cube, errors, *(array for beam in beams for array in (beam.states, beam.noise, beam.inverse))):
                release(each)
    return cube, errors, correlations


def _mean_of_states(beams: Sequence[Beam], tuning: int, step: int) -> tuple[Array | float, Array | float]:
    """Of those that a tuning has, with its error."""
    pairs = [pair for beam in beams for pair in zip(beam.states[tuning], beam.noise[tuning], strict=True)]
    found = [(plane[::step, ::step], noise[::step, ::step]) for plane, noise in pairs if np.isfinite(plane).any()]
    if not found:
        return np.nan, np.nan
    return sum(plane for plane, _ in found) / len(found), np.sqrt(sum(noise**2 for _, noise in found)) / len(found)

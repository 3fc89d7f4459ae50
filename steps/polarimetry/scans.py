"""What these steps need of a scan, be it frames or restored."""

from typing import Any

import numpy as np

from sd_plugin import Burst, InputError, RestoredScan, Scan
from sd_plugin.kit import Calibration
from sd_plugin.support.arrays import Array

_LEAST_DEPTH = 0.05  # of a line in the flats


def scans_of(burst: Burst) -> tuple[Scan, ...]:
    """A burst's scans, of which there must be one at least."""
    if not burst.scans:
        raise InputError("needs a line scan; give --scan (scan)")
    return tuple(burst.scans)


def tunings_of(scan: Scan) -> Array:
    """Each tuning's wavelength in nm."""
    return np.array([state.wavelength.to_value("nm") for state in scan.states if not state.polarisation])


def calibration_of(scan: RestoredScan) -> Calibration:
    """That of its frames. One from a file is known only by its own pixels."""
    return scan.calibration or Calibration(scan.meta, scan.data.shape[2:])


def one_for_each(value: Any, count: int, name: str) -> list[Any]:
    """A parameter's entries, of which each of the scan's cameras needs its own."""
    is_matrix = isinstance(value, list) and all(
        np.ndim(row) == 1 and np.isreal(row[0]) for row in value if np.size(row)
    )
    entries = value if isinstance(value, list | tuple) and not is_matrix else [value]
    if len(entries) != count:
        raise InputError(f"{name}: has {len(entries)} entries, but the scan has {count} cameras; give one for each")
    return list(entries)


def flat_profile(name: str, camera: Calibration, tunings: Array, fewest: int) -> Array:
    """The quiet Sun's line in a camera's flats: the mean count in each tuning, NaN where a state has no flat."""
    if camera.tables is None or camera.levels is None:
        raise InputError(f"{name}: needs its flats in counts, and not as gain tables; give --scan-flat to calibrate")
    lacking = camera.tables < 0
    # A tuning without polarimetry has only its first state.
    profile = np.where(lacking[:, 1:].all(axis=1), camera.levels[:, 0], camera.levels.mean(axis=1))
    known = np.isfinite(profile)
    count = min(len(np.unique(each[known])) for each in (camera.tables[:, 0], tunings))
    if count < max(fewest, known.sum()):
        raise InputError(f"{name}: needs a flat and a wavelength for each of {fewest} tunings or more, but has {count}")
    if np.ptp(profile[known]) < _LEAST_DEPTH * profile[known].max():
        raise InputError(f"{name}: its flats show no line; give them as they were taken, not normalised or cavity-free")
    return np.asarray(profile)

"""What any engine has found, as an image's keywords and tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from sd_plugin import Burst, RestoredImage
from sd_plugin.field.model import FieldModel
from sd_plugin.field.mosaic import Mosaic
from sd_plugin.field.patches import PatchGrid, well_lit
from sd_plugin.kit import CameraResult, cards
from sd_plugin.restoring.budget import ErrorBudget
from sd_plugin.restoring.finishing import Restored
from sd_plugin.steps._shared.assumptions import error_from_r0
from sd_plugin.support.arrays import Array

_ASCII = str.maketrans({"×": "x", "−": "-", "²": "^2"})  # FITS holds no other letters
_PARTLY = 0.25  # of a patch's pixels


def camera_result(
    burst: Burst, result: Restored, model: FieldModel, grid: PatchGrid, lit: Array, keywords: Mapping[cards.Card, Any]
) -> CameraResult:
    """One camera's result, with the engine's own `keywords`."""
    shares = grid.lit_shares(lit)
    best = set(well_lit(shares))
    well = [corner in best for corner in shares]
    error = np.hypot(result.errors[0], error_from_r0(result.r0_sensitivity, burst.seeing.error))
    return CameraResult(
        planes=result.images,
        noise=np.median(result.noise[:, well], axis=1),
        transfer=result.transfer[:, well].mean(axis=1),
        noise_map=_noise_map(result.noise, grid),
        keywords={
            **keywords,
            cards.SDPATCH: model.patch,
            cards.SDTAPER: model.taper or None,
            cards.SDR0SENS: result.r0_sensitivity,
            cards.SDRELERR: error if np.isfinite(error) else None,
        },
        false_polarisation=result.false_polarisation,
        traces=result.traces,
    )


def with_budget(image: RestoredImage, burst: Burst, budget: ErrorBudget, wide: Restored) -> RestoredImage:
    """With the table ``ERRORS``, which also has the error of r0."""
    terms = [(term.name, term.value, term.description.translate(_ASCII)) for term in budget.terms]
    if error := burst.seeing.error:
        terms.append(("r0", error_from_r0(wide.r0_sensitivity, error), f"The error of r0, which is {error:.0%}"))
    return image.replace(tables={**image.tables, "ERRORS": Table(rows=terms, names=("TERM", "ERROR", "MEANING"))})


def record_efficiency(image: RestoredImage, efficiency: Array, error: Array) -> None:
    """Give an image the adaptive optics' efficiency for each corrected mode, and their mean."""
    image.ao = Table({"MODE": np.arange(1, len(efficiency) + 1), "EFFICIENCY": efficiency, "ERROR": error})
    cards.SDAOEFF.put(image.meta, efficiency.mean())


def patch_table(grid: PatchGrid, mask: Array, flags: Sequence[str], columns: Mapping[str, Sequence[float]]) -> Table:
    """A row for each patch, with the engine's own `columns` and `flags`."""
    rows, across = np.transpose(grid.corners) + (grid.size - 1) / 2
    blank = [mask[grid.covered(corner)].mean() > _PARTLY for corner in grid.corners]
    flags = ["partly blank" if flag == "ok" and hidden else flag for flag, hidden in zip(flags, blank, strict=True)]
    return Table({"X": across, "Y": rows, "SIZE": np.full(len(rows), grid.size), **columns, "FLAG": flags})


def _noise_map(of_patches: Array, grid: PatchGrid) -> Array:
    """Each plane's noise at each pixel. Overlapping patches have the same noise in them, so their rms is blended."""
    mosaic = Mosaic(len(of_patches), grid)
    for corner, rms in zip(grid.corners, of_patches.T.astype(np.float32), strict=True):
        mosaic.add(corner, rms[:, None, None])
    return mosaic.planes

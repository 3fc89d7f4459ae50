"""What any engine has found, as an image's keywords and tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.engine_step.assumptions import error_from_r0
from sd_plugin.field.mosaic import blended_values
from sd_plugin.products.assembly import CameraResult, restored_image
from sd_plugin.products.restored import RestoredImage
from sd_plugin.restoring.budget import ErrorBudget
from sd_plugin.restoring.driver import Restoration
from sd_plugin.restoring.finishing import Restored
from sd_plugin.support.arrays import Array

_PARTLY = 0.25  # of a patch's pixels


def image_of(
    burst: Burst, found: Restoration, keywords: Mapping[cards.Card, Any], gusts: Array | None
) -> RestoredImage:
    """The wide band's image with its parts, and with the engine's own `keywords` in each."""
    results = [_camera_result(burst, each, found, keywords) for each in (found.wide, *found.others)]
    image = restored_image(burst, results, lit=found.lit, gusts=gusts)
    if found.budget:
        image.tables = {**image.tables, "ERRORS": _error_table(burst, found.budget, found.wide)}
    return image.replace(patches=_patch_table(found, image.mask))


def _camera_result(
    burst: Burst, result: Restored, found: Restoration, keywords: Mapping[cards.Card, Any]
) -> CameraResult:
    well = found.grid.well_lit(found.lit)
    error = np.hypot(result.error, error_from_r0(result.r0_sensitivity, burst.seeing.error))
    return CameraResult(
        planes=result.images,
        noise=np.median(result.noise[:, well], axis=1),
        transfer=result.transfer[:, well].mean(axis=1),
        noise_map=blended_values(result.noise, found.grid),  # overlapping patches have the same noise in them
        keywords={
            **keywords,
            cards.SDPATCH: found.model.patch,
            cards.SDTAPER: found.model.taper or None,
            cards.SDR0SENS: result.r0_sensitivity,
            cards.SDRELERR: error if np.isfinite(error) else None,
        },
        false_polarisation=result.false_polarisation,
        traces=result.traces,
    )


def _error_table(burst: Burst, budget: ErrorBudget, wide: Restored) -> Table:
    terms = [(term.name, term.value, term.description) for term in budget.terms]
    if error := burst.seeing.error:
        terms.append(("r0", abs(error_from_r0(wide.r0_sensitivity, error)), f"The error of r0, which is {error:.0%}"))
    return Table(rows=terms, names=("TERM", "ERROR", "MEANING"))


def _patch_table(found: Restoration, mask: Array) -> Table:
    """A row for each patch, with the engine's own columns and flags."""
    grid, patches = found.grid, found.patches
    rows, across = np.transpose(grid.corners) + (grid.size - 1) / 2
    blank = [mask[grid.covered(corner)].mean() > _PARTLY for corner in grid.corners]
    flags = [
        "partly blank" if each.flag == "ok" and hidden else each.flag
        for each, hidden in zip(patches, blank, strict=True)
    ]
    names = dict.fromkeys(name for each in patches for name in each.columns)
    columns = {name: [each.columns.get(name, np.nan) for each in patches] for name in names}
    return Table({"X": across, "Y": rows, "SIZE": np.full(len(rows), grid.size), **columns, "FLAG": flags})

"""What travels from a step's input to its result without the step's care."""

import copy

import numpy as np
from astropy.nddata import NDData

from sd_plugin.data.burst import Burst
from sd_plugin.data.header import as_header
from sd_plugin.products.product import Product
from sd_plugin.products.restored import RestoredImage


def carried_over(before: NDData, after: NDData) -> NDData:
    """A copy of a step's result, with what the step has left behind, and without what it has made untrue."""
    result = _whole(before, after)
    result.meta = as_header(result.meta)
    result.uncertainty = result.uncertainty  # it points back at its data
    if isinstance(result, Product):
        result.extras = {**getattr(before, "extras", {}), **result.extras}
    if isinstance(before, Product) and _has_stale_measures(before, result):
        for key in before.MEASURES:
            result.meta.pop(key, None)
        if isinstance(result, Product):
            result.void_measures()
    return result


def changed_parts(before: NDData, after: Product) -> list[str]:
    """The names of the parts that a step has made, or given other pixels."""
    old = before.parts if isinstance(before, Product) else {}
    return [name for name, part in after.parts.items() if name not in old or part.data is not old[name].data]


def _has_stale_measures(before: Product, after: NDData) -> bool:
    if not any(before.data.strides):  # it only stands for pixels that are still to be read
        return False
    kept = all(after.meta.get(key) == before.meta.get(key) for key in before.MEASURES)
    return kept and after.data is not before.data and not np.array_equal(before.data, after.data, equal_nan=True)


def _whole(before: NDData, after: NDData) -> NDData:
    """A plain NDData or CCDData gets back all else that the step was given."""
    bare = not isinstance(after, Burst | Product) or (isinstance(after, RestoredImage) and after.frames is None)
    if not bare or not isinstance(before, Burst | Product) or after.data.ndim != before.data.ndim:
        return copy.copy(after)
    same_grid = after.data.shape == before.data.shape
    changes = {"data": np.asanyarray(after.data, np.float32), "meta": after.meta or before.meta}
    if isinstance(after, RestoredImage) and isinstance(before, RestoredImage):
        changes |= {"parts": {**before.parts, **after.parts}, "tables": {**before.tables, **after.tables}}
        changes["power"] = after.power if after.power is not None else before.power
    for key in ("unit", "wcs", "mask", "uncertainty"):
        value = getattr(after, key)
        if value is not None or (key != "unit" and not same_grid):
            changes[key] = value
    if isinstance(before, Burst) and np.ndim(mask := changes.get("mask", False)) == 3:
        changes |= {"data": np.where(mask, np.float32(np.nan), changes["data"]), "mask": before.mask}
    return before.replace(**changes)

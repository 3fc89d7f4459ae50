"""Cameras' maps as users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sd_plugin import InputError
from sd_plugin.kit import open_frames
from sd_plugin.preparation.camera_map import POLYNOMIAL, PROJECTIVE, CameraMap
from sd_plugin.support.arrays import Array


def read_maps(value: Any, name: str) -> list[CameraMap | None] | None:
    """The maps in a parameter. Each is numbers, or a mapping with them as ``map`` and two files as ``offsets``."""
    if value is None:
        return None
    try:
        if not any(each is None or isinstance(each, Mapping) or np.size(each) >= PROJECTIVE for each in value):
            flat = np.array(value, float).ravel()
            value = flat.reshape(-1, PROJECTIVE if flat.size % POLYNOMIAL else POLYNOMIAL)
        entries = [each if each is None or isinstance(each, Mapping) else {"map": each} for each in value]
        maps = [_read_map(np.array(one["map"], float), one.get("offsets"), name) if one else None for one in entries]
        return maps or None
    except InputError:
        raise
    except (TypeError, ValueError, KeyError):
        raise InputError(f"{name}: is not made of 3 x 3 numbers, or of 16 + 16") from None


def _read_map(numbers: Array, offsets: Any, name: str) -> CameraMap:
    numbers = numbers.reshape((2, 4, 4) if numbers.size == POLYNOMIAL else (3, 3))
    linear = numbers if numbers.ndim == 2 else numbers[:, [1, 0], [0, 1]]
    if not np.isfinite(numbers).all() or abs(np.linalg.det(linear)) < 1e-3 or (numbers.ndim == 2 and not numbers[2, 2]):
        raise InputError(f"{name}: is not an invertible map")
    return CameraMap(
        numbers, None if offsets is None else np.array([open_frames(each).mean() / 100 for each in offsets])
    )

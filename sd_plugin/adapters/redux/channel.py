"""One ``channel`` block: a camera's files, its calibration and its map."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sd_plugin.adapters.redux.grammar import Block, counts, numbers
from sd_plugin.support import limits
from sd_plugin.support.errors import some_of

IDENTITY = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]

_FIELD = re.compile(r"%(0?)([0-9]{0,2})[diu]")
_POLYNOMIALS = "ALIGN_MAP_X", "ALIGN_MAP_Y"
_METRES = {"mm": 1e-3, "cm": 1e-2}


class Folders:
    """The folder that relative paths start from, and listings of data folders, which many channels share."""

    def __init__(self, base: Path) -> None:
        self._base = base
        self._listings = dict[str, frozenset[str]]()

    def absolute(self, text: str) -> str:
        """A path from a .cfg file."""
        if "\ufffd" in text or len(text) > 4000:
            raise ValueError("is too long, or has letters in an unknown code page")
        return os.path.normpath(self._base / text)

    def has(self, path: str) -> bool:
        """Whether a file exists."""
        folder, name = os.path.split(path)
        if folder not in self._listings:
            try:
                self._listings[folder] = frozenset(os.listdir(folder))  # noqa: PTH208
            except OSError:
                self._listings[folder] = frozenset()
        return name in self._listings[folder]


@dataclass(frozen=True)
class CfgChannel:
    """What a channel block says, with absolute paths.

    Attributes
    ----------
    files : dict
        Each raw file that exists, with its number.
    dark : list of str or None
        The files to average.
    gain, backscatter_psf, backscatter_gain : str or None
        The other calibration files.
    map : list or dict
        From the reference grid to the camera, as ``align_channels`` takes it.
    trim : list of int or None
        How many frames are dropped at the start and the end of each cube.
    diversity : tuple
        The focus shift in metres, and the defocus in rad rms. At least one is zero.
    """

    block: Block
    files: dict[str, int]
    dark: list[str] | None
    gain: str | None
    backscatter_psf: str | None
    backscatter_gain: str | None
    map: Any
    trim: list[int] | None
    diversity: tuple[float, float]

    @classmethod
    def of(cls, block: Block, folders: Folders) -> Self:
        """Read a block. What is wrong goes to its faults."""
        data = block.get("IMAGE_DATA_DIR", folders.absolute) or folders.absolute(".")

        def existing(text: str) -> str:
            for path in (folders.absolute(text), folders.absolute(f"{data}/{text}")):
                if folders.has(path):
                    return path
            raise ValueError(f"no such file: {folders.absolute(text)}")

        def darks(text: str) -> list[str]:
            own = (block.get("DARK_NUM", counts, needed=True) or []) if "%" in text else [0]
            return [existing(_filler(text)(each)) for each in own[: limits.FRAMES]]

        for pair in (("DARK_TEMPLATE", "GAIN_FILE"), ("PSF", "BACK_GAIN"), ("XOFFSET", "YOFFSET"), _POLYNOMIALS):
            for key, other in (pair, pair[::-1]):
                if block.find(key) and not block.find(other):
                    block.fault(key, f"needs {other} too")
        return cls(
            block,
            files=_files(block, data, folders),
            dark=block.get("DARK_TEMPLATE", darks),
            gain=block.get("GAIN_FILE", existing),
            backscatter_psf=block.get("PSF", existing),
            backscatter_gain=block.get("BACK_GAIN", existing),
            map=_map(block, existing),
            trim=block.get("DISCARD", _discard),
            diversity=block.get("DIVERSITY", _diversity) or (0, 0),
        )

    @property
    def camera(self) -> str:
        """What the states of one camera have in common."""
        folders = sorted({os.path.split(path)[0] for path in self.files})
        return repr((folders, self.dark, self.backscatter_psf, self.backscatter_gain, self.map, self.trim))

    def defocus(self, wavelength: float, f_ratio: float) -> float:
        """In rad rms, for a wavelength in metres."""
        shift, angle = self.diversity
        return angle - math.pi * shift / (8 * math.sqrt(3) * wavelength * f_ratio**2)


def _filler(template: str) -> Callable[[int], str]:
    """What puts a number into a template. Only one whole-number field is known, and nothing is evaluated."""
    before, *rest = _FIELD.split(template)
    if len(rest) > 3 or "%" in before + "".join(rest[2:]):
        raise ValueError("a template has one field like %07d, and no other %")
    if not rest:
        return lambda _: template
    zero, width, after = rest
    return lambda number: before + str(number).rjust(int(width or 0), zero or " ") + after


def _files(block: Block, data: str, folders: Folders) -> dict[str, int]:
    key = "IMAGE_NUM" if block.find("IMAGE_NUM") and not block.find("IMAGE_NUMS") else "IMAGE_NUMS"
    fill = block.get("FILENAME_TEMPLATE", lambda text: _filler(text) if folders.absolute(text) else None, needed=True)
    listed = block.get(key, counts, needed=fill is not None and fill(0) != fill(1))
    if not block.find(key):
        listed = listed or [0]
    if not listed:
        return {}
    if len(listed) > limits.FRAMES:
        block.fault(key, f"is past the limit of {limits.FRAMES} files")
    elif fill and (block.find(key) or fill(0) == fill(1)):
        paths = {os.path.join(data, fill(number)): number for number in listed}  # noqa: PTH118
        found = {path: number for path, number in paths.items() if folders.has(path)}
        if not found or (len(found) < len(paths) and not block.flag("INCOMPLETE")):
            absent = [path for path in paths if path not in found]
            block.fault("FILENAME_TEMPLATE", f"no such file: {some_of(absent, most=1)}")
        return found
    return {}


def _exactly(count: int) -> Callable[[str], list[float]]:
    def convert(text: str) -> list[float]:
        if len(found := numbers(text)) != count:
            raise ValueError(f"has {len(found)} numbers, not {count}")
        return found

    return convert


def _map(block: Block, existing: Callable[[str], str]) -> Any:
    """The newest form that the block has."""
    if block.find(_POLYNOMIALS[0]):
        x, y = (block.get(key, _exactly(16)) or [0.0] * 16 for key in _POLYNOMIALS)
        linear = [x[4], x[1], x[0], y[4], y[1], y[0], 0.0, 0.0, 1.0]
        if any(x) and any(y):
            _check_invertible(block, _POLYNOMIALS[0], linear)
        return x + y if any(factor for each in (x, y) for factor in each[2:4] + each[5:]) else linear
    if block.find("ALIGN_MAP"):
        _check_invertible(block, "ALIGN_MAP", matrix := block.get("ALIGN_MAP", _exactly(9)) or IDENTITY)
        return matrix
    x0, x1, y0, y1 = block.get("ALIGN_CLIP", _exactly(4)) or (1.0, 2.0, 1.0, 2.0)
    if min(x0, x1, y0, y1) < 1 or x0 == x1 or y0 == y1:
        block.fault("ALIGN_CLIP", "is not x0,x1,y0,y1 of an area, counted from 1")
    matrix = [math.copysign(1, x1 - x0), 0.0, x0 - 1, 0.0, math.copysign(1, y1 - y0), y0 - 1, 0.0, 0.0, 1.0]
    offsets = [block.get(key, existing) for key in ("XOFFSET", "YOFFSET")]
    return {"map": matrix, "offsets": offsets} if all(offsets) else matrix


def _check_invertible(block: Block, key: str, matrix: list[float]) -> None:
    if not matrix[8] or not 1e-3 < abs(matrix[0] * matrix[4] - matrix[1] * matrix[3]) / matrix[8] / matrix[8] < 1e3:
        block.fault(key, "is not an invertible map")


def _discard(text: str) -> list[int] | None:
    if not re.fullmatch(r"[0-9]{1,6}(,[0-9]{1,6})?", text):
        raise ValueError("is not one or two counts of frames")
    return found if any(found := counts(text)) else None


def _diversity(text: str) -> tuple[float, float]:
    unit = text[-2:].lower()
    amount, *more = numbers(text[:-2] if unit in _METRES else text)
    if more:
        raise ValueError("only one number, a defocus, is honoured")
    return (amount * _METRES[unit], 0.0) if unit in _METRES else (0.0, amount)

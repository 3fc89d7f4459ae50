"""One colour of a colour camera's frames. Each colour has its own diffraction limit, so they are never added."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

COLOURS = {"red": "R", "green": "G", "blue": "B"}
MOSAICS = ("RGGB", "GRBG", "GBRG", "BGGR")


@dataclass(frozen=True)
class Colour:
    """Where a frame as it is stored has one colour. The default is a frame without colours.

    Attributes
    ----------
    plane : int or None
        Its place along the last axis.
    cell : tuple of int or None
        Its row and column in each square of four pixels of a mosaic. Of two green ones, the first counts.
    """

    plane: int | None = None
    cell: tuple[int, int] | None = None

    @classmethod
    def chosen(cls, path: Path, layout: str, choice: str | None) -> Self:
        """The colour that `choice` names. `layout` is such as ``BGR`` for planes, ``RGGB`` for a mosaic, or empty."""
        letter = COLOURS.get((choice or "").strip().lower())
        if not layout:
            if choice is not None:
                raise InputError(f"{path}: has no colours, so [{choice}] chooses nothing")
            return cls()
        if letter is None:
            ways = f"{path.name}[red], [green] or [blue]"
            raise InputError(f"{path}: is in colour; choose one by writing {ways}, and give its --wavelength")
        place = layout.index(letter)
        return cls(cell=(place // 2, place % 2)) if layout in MOSAICS else cls(plane=place)

    def shape(self, rows: int, columns: int) -> tuple[int, int]:
        """The rows and columns that are left of a frame."""
        return (rows // 2, columns // 2) if self.cell else (rows, columns)

    def of(self, frame: Array) -> Array:
        """The colour's pixels in a frame."""
        if self.cell:
            rows, columns = self.shape(*frame.shape)
            return frame[self.cell[0] :: 2, self.cell[1] :: 2][:rows, :columns]
        return frame if self.plane is None else frame[..., self.plane]

    def describe(self, header: fits.Header) -> None:
        """Say in a header that only every second pixel is left, if that is so."""
        cards.SDSTRIDE.put(header, 2 if self.cell else None)

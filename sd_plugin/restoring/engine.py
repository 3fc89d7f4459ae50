"""What an engine is given, and what it gives back. The names in ``__all__`` are public in `sd_plugin.kit`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import scipy.fft

from sd_plugin.field.cutouts import Cutouts, cut
from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import Corner, PatchGrid, spread_evenly
from sd_plugin.optics.imaging import FOCUS
from sd_plugin.restoring.rings import CanvasImages
from sd_plugin.restoring.spectra import PatchSpectra
from sd_plugin.seeing.inference import Skies
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers

__all__ = ["Engine", "Field", "Patch", "PatchResult"]

_CALM = 0.98  # of a patch's pixels
_CALM_PATCHES = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Field:
    """A burst as every engine gets it. Its frames are destretched, unless the engine is not `Engine.calibrated`.

    Attributes
    ----------
    shifts : numpy.ndarray
        (frames, 2): by how many rows and columns the scene has still moved as a whole in each frame.
    lit, changing : numpy.ndarray
        (rows, columns): true where the field shows the disc, and where the Sun changes during the burst.

    Notes
    -----
    Its other attributes are what the built-in engines work with, and may change from one release to the next.
    """

    wide: Exposures
    others: Sequence[StateFrames]
    model: FieldModel
    shifts: Array
    lit: Array
    changing: Array
    is_steady: bool

    @property
    def is_destretched(self) -> bool:
        """Whether parts of the field moved against each other, as they do under high layers."""
        return bool(self.wide.originals)

    def patch(self, top: int, left: int) -> "Patch":
        """The patch that begins at this row and column."""
        return Patch(self, (top, left))

    def calm_patches(self) -> list["Patch"]:
        """A few from all over the field that show nothing but the steady disc, with structure on it."""
        grid = PatchGrid(self.wide.shape, self.model.patch)
        shares = grid.lit_shares(self.lit & ~self.changing)
        calm = spread_evenly([corner for corner, share in shares.items() if share > _CALM], _CALM_PATCHES)
        return [patch for corner in calm if (patch := Patch(self, corner))._cutouts.has_structure()]


@dataclass(frozen=True, eq=False)
class Patch:
    """A square of the field in every frame, with a margin that is left out of the mosaic.

    Attributes
    ----------
    field : Field
        What it is a part of.
    corner : tuple of int
        Its first row and column, without the margin.
    """

    field: Field
    corner: Corner

    @property
    def side(self) -> int:
        """In pixels, with the margin."""
        return self.field.model.canvas

    @property
    def cutoff(self) -> float:
        """The diffraction limit, D/λ, in cycles per pixel."""
        return self.field.wide.cutoff

    @property
    def defocus(self) -> Array:
        """That of each camera in `frames`, in rad rms."""
        return self.field.wide.aberrations[:, FOCUS]

    @property
    def variance_scales(self) -> Array:
        """Each frame's (D/r0)^(5/3) at its wavelength."""
        return self.field.wide.variance_scales

    @property
    def noise(self) -> Array:
        """Each camera's, rms in a pixel and in the unit of the frames."""
        return np.asarray(self._cutouts.noise)

    @cached_property
    def frames(self) -> Array:
        """The focused and the defocused cameras with the scene at rest, as float32 (cameras, frames, side, side)."""
        pieces = self._cutouts.pieces
        down, across = (self.field.shifts - np.rint(self.field.shifts)).T[..., None, None]
        if not (down.any() or across.any()):
            return pieces
        waves = np.fft.fftfreq(2 * self.side)[:, None], np.fft.rfftfreq(2 * self.side)
        ramps = np.exp(2j * np.pi * (down * waves[0] + across * waves[1])).astype(np.complex64)
        mirrored = (np.pad(each, ((0, 0), (0, self.side), (0, self.side)), "symmetric") for each in pieces)
        return np.array([scipy.fft.irfft2(scipy.fft.rfft2(each) * ramps) for each in mirrored])[
            ..., : self.side, : self.side
        ]

    @cached_property
    def changing(self) -> Array:
        """(side, side): true where the Sun changes, so that the frames there do not show the seeing alone."""
        top, left = np.subtract(self.corner, self.field.model.margin)
        return cut(self.field.changing, top, left, self.side)

    @cached_property
    def spectra(self) -> PatchSpectra:
        """The focused frames' spectra. They may change from one release to the next."""
        field = self.field
        return PatchSpectra.on_canvas(field.wide, field.model, self.corner, np.arange(len(field.shifts)), field.shifts)

    @cached_property
    def _cutouts(self) -> Cutouts:
        corners = np.rint(self.field.shifts).astype(int) + self.corner - self.field.model.margin
        return Cutouts(self.field.wide, corners, self.side, fall=1)


@dataclass(frozen=True, eq=False)
class PatchResult:
    """What an engine has made of a patch.

    Attributes
    ----------
    image : numpy.ndarray
        (side, side), in the unit of the frames. It may still be blurred, but should be so alike in all patches.
    flag : str
        For the table ``PATCHES``: "ok", or else a few words on what is wrong.
    columns : mapping
        Numbers for further columns of that table.
    record : object
        Anything else that the engine's step wants to have of the patch.
    cameras : sequence
        The built-in engines' images of each camera, with their noise. They may change from one release to the next.
    """

    image: Array
    flag: str = "ok"
    columns: Mapping[str, float] = field(default_factory=dict)
    record: Any = None
    cameras: Sequence[CanvasImages] = ()


class Engine(Protocol):
    """A way to restore a patch. A subclass needs only `restore`, and has to be picklable.

    All else is done for it: the frames are destretched, the patches are blended, the states of further cameras are
    restored through the engine's image, and the response of all that is measured and divided out.
    """

    @property
    def calibrated(self) -> bool:
        """Whether the frames are destretched and the response is measured. If not, `stated_response` holds."""
        return True

    @property
    def is_threaded(self) -> bool:
        """Whether threads may share it, and it spends its time outside the interpreter. If not, processes run it."""
        return False

    def prepared(self, field: Field) -> Self:
        """The engine for this field, with whatever its patches share."""
        return self

    def grid(self, field: Field) -> PatchGrid:
        """Where the patches lie."""
        return PatchGrid(field.wide.shape, field.model.patch)

    def restore(self, patch: Patch) -> PatchResult:
        """One patch's image. This may run in another process."""

    def stated_response(self, field: Field, frequency: Array) -> Array:
        """If it is not `calibrated`: what its images keep of the object at these fractions of the diffraction limit.

        The mosaic is divided by this, which suits a halo that is wider than a patch.
        """
        return np.ones_like(frequency)

    def narrowed(self, skies: Skies) -> Skies:
        """The skies that also fit what it has found itself. This may change from one release to the next."""
        return skies

    def simulated_response(
        self, field: Field, image: Array, skies: Skies, workers: Workers
    ) -> tuple[Array, Array] | None:
        """A response that it knows better than the frames' mean tells it. This may change from one release to the next.

        It is that under each of the `skies` at `response.FREQUENCIES`, and the gain that `inference.LOWER_R0` would
        call for. `image` is the best restoration so far.
        """
        return None

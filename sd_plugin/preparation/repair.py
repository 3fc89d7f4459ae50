"""Raw frames reduced with their dark and gains, and with every pixel that shows no image filled in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sd_plugin.field.filling import filled
from sd_plugin.preparation.bad_pixels import Tally, saturation, tally_frames, unchanging, wide_areas
from sd_plugin.preparation.field_stop import find_surround
from sd_plugin.preparation.mender import Faults, Mender, clear_of
from sd_plugin.preparation.reduction import Reduction
from sd_plugin.preparation.spots import find_lines, find_spots
from sd_plugin.support.arrays import Array, map_frames

_PAIRS = 8  # of frames, that show how an edge flickers


class Repaired(NamedTuple):
    """What became of a camera's frames.

    Attributes
    ----------
    frames : numpy.ndarray
        The cube itself if nothing had to be done.
    mask : numpy.ndarray
        True where any frame was filled in.
    blank : numpy.ndarray or None
        The level of areas without an image, and else NaN.
    faults : Faults
        What was filled in every frame.
    marked, saturated : numpy.ndarray
        True where any frame was filled in because the files mark it as lost, and because it was saturated.
    hits : dict
        For each frame with particle hits, the rows and columns of their pixels.
    too_sharp : numpy.ndarray
        True for places that may be faults, and were kept.
    doubts : list of str
        What else the user should know.
    """

    frames: Array
    mask: Array
    blank: Array | None
    faults: Faults
    marked: Array
    saturated: Array
    hits: dict[int, tuple[Array, ...]]
    too_sharp: Array
    doubts: list[str]


def repaired(
    cube: Array, reduction: Reduction, *, outside: Array, scenes: Sequence[Array], cutoff: float, search: bool
) -> Repaired | None:
    """Reduce and mend a camera's frames. It is None if no pixel is of use.

    Parameters
    ----------
    cube : numpy.ndarray
        The raw frames.
    reduction : Reduction
        Their dark, backscatter and gains.
    outside : numpy.ndarray
        True for pixels that are stated to get no light.
    scenes : sequence of numpy.ndarray
        The numbers of the frames that show one scene, for each state of a scan.
    cutoff : float
        The diffraction limit in cycles per pixel.
    search : bool
        Whether to look for faults that the files do not mark.
    """
    tally = tally_frames(cube)
    bare = reduction.before_gain(tally.mean)
    mean = bare * reduction.mean_gain()
    marked = outside | ~np.isfinite(mean)
    nowhere = np.zeros_like(marked)
    stuck, constant = unchanging(tally) if search else (nowhere, nowhere)
    if (marked | constant | stuck).all():
        return None
    faults = Faults(marked=marked, constant=constant & ~marked, unlit=nowhere, spots=stuck & ~constant)
    too_sharp = nowhere
    doubts: list[str] = []
    ceiling = np.inf
    clipped = np.zeros(len(cube))
    pairs = _Pairs(cube, reduction, scenes)
    if search:
        ceiling, clipped = saturation(cube, tally.peaks)
        faults, too_sharp, doubts = _searched(mean, faults, tally, pairs, cutoff)
    elif find_surround(filled(mean, marked), marked, pairs, cutoff).unlit.any():
        doubts.append(
            "part of the field seems to lie behind a field stop, and is kept as asked. The image will ring, and its "
            "contrast will be wrong; mark those pixels as lost, or leave them out with --crop"
        )
    fixed = faults.union()
    doubts += reduction.doubts(np.where(fixed, np.nan, bare), np.where(fixed, np.nan, mean))

    mender = Mender(reduction, tally, faults, mean=mean, ceiling=ceiling, clipped=clipped, cutoff=cutoff, search=search)
    frames = map_frames(cube, mender) if mender.has_work else cube
    return Repaired(
        frames=cube if reduction.is_idle and not mender.mask.any() and not clipped.any() else frames,
        mask=mender.mask,
        blank=_blank(faults, outside, mean=mean, bare=bare),
        faults=faults,
        marked=mender.missing,
        saturated=mender.saturated,
        hits=dict(sorted(mender.hits.items())),
        too_sharp=too_sharp,
        doubts=doubts,
    )


def _blank(faults: Faults, outside: Array, *, mean: Array, bare: Array) -> Array | None:
    """The level of areas without an image: the `mean` frame's, or the `bare` one's where there is no gain."""
    areas = wide_areas(faults.marked) | outside | faults.constant | faults.unlit
    if not areas.any():
        return None
    return np.where(areas, np.nan_to_num(np.where(np.isfinite(mean), mean, bare)), np.nan)


class _Pairs(Sequence[tuple[Array, Array]]):
    """Some pairs of reduced frames that follow each other and show one scene. They are made when they are needed."""

    def __init__(self, cube: Array, reduction: Reduction, scenes: Sequence[Array]) -> None:
        pairs = [(int(own[n]), int(own[n + 1])) for own in scenes for n in range(len(own) - 1)]
        self._numbers = pairs[:: max(1, len(pairs) // _PAIRS)][:_PAIRS]
        self._cube = cube
        self._reduction = reduction

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: int) -> tuple[Array, Array]:  # type: ignore[override]
        one, other = (self._reduction(number, self._cube[number]) for number in self._numbers[index])
        return one, other


def _searched(
    mean: Array, known: Faults, tally: Tally, pairs: _Pairs, cutoff: float
) -> tuple[Faults, Array, list[str]]:
    """With the faults that the mean frame shows; the places that may be faults too; and other doubts."""
    lost = known.union()
    surround = find_surround(filled(mean, lost), lost, pairs, cutoff)
    lost = lost | surround.unlit
    lines = find_lines(filled(mean, lost), lost) & ~lost
    lost = lost | lines
    frames = len(tally.peaks)
    image = filled(mean, lost)
    noise = tally.noise() / np.float32(np.sqrt(frames))
    faulty, doubtful = find_spots(image, lost, cutoff, noise, search=clear_of(surround.unlit, image))
    if faulty.any() or doubtful.any():
        # What one frame alone puts into the mean changes twice by all of that, and is left to the search for hits.
        passing = (tally.flicker > 1.5 * np.abs(image - filled(image, faulty | doubtful))) & tally.struck().any()
        faulty = faulty & ~passing
        doubtful = doubtful & ~passing
    doubts = []
    if surround.doubtful:
        doubts.append(
            "the frames do not show whether the dark part of the field is sky or lies behind a field stop. It is kept "
            "as sky; if it is a stop, mask it or leave it out with --crop"
        )
    found = Faults(
        marked=known.marked,
        constant=known.constant,
        unlit=surround.unlit & ~known.union(),
        spots=known.spots | lines | faulty,
    )
    return found, doubtful, doubts

"""The step ``resample_series``."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from astropy.nddata import NDData

from sd_plugin import InputError, Parameter, RestoredSeries, Step, Workers
from sd_plugin.engine_step.inputs import workers_parameter
from sd_plugin.field.filling import filled
from sd_plugin.field.light import lit_part
from sd_plugin.field.response import FREQUENCIES, divide
from sd_plugin.kit import ImageSequence, Member, Resampled, as_sequence, cards, restored_series
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.steps._shared.findings import path_of
from sd_plugin.support.arrays import Array, each_frame, empty_cube, release
from sd_plugin.timeseries.borders import filled_box, padding
from sd_plugin.timeseries.geometry import Lattice, Rigid, box_around, box_within
from sd_plugin.timeseries.rendering import Placement, Renderer

_TASK_PIXELS = 2**23
_RIM = 8  # pixels that are left out of the contrast
_MOST_AREA = 25  # of the grid of all images, over that of one
_USUAL_CUTOFF = 0.5  # cycles per pixel, for an image that states none


class ResampleSeriesStep(Step):
    """Put the images on one grid, with all that the steps before have found. Each is resampled once."""

    needs = ("sequence",)
    adds = ("series",)
    removes = ("sequence",)
    solarnet = "SPATIAL-RESAMPLING"

    field = Parameter(
        str,
        "first",
        "The series' grid. first: that of the first image. common: cropped to what every image has seen. all: padded "
        "to hold what any has seen.",
        choices=("first", "common", "all"),
    )
    workers = workers_parameter()

    def process(self, data: NDData) -> RestoredSeries:
        """Return the series, with a part for each scan and linked object."""
        sequence = as_sequence(data).replace()
        table = sequence.table
        shape = sequence.data.shape[-2:]
        path = path_of(table)
        grid = self._grid(sequence, path)
        inner = grid if self.field == "common" else box_within(path, shape, margin=_RIM)
        placements = list(_placements(sequence, grid, path))
        warps = {} if all(each.warp is None for each in placements) else {"WARP": _stored_warps(placements)}
        cubes = {}
        for name in sequence.cameras:
            cubes[name], corrections = self._rendered(sequence, name, placements, warps)
            if not name:
                table["CORRECTION"][:] = corrections
        cutoff = sequence.meta.get(cards.SDCUTOFF, _USUAL_CUTOFF)
        table["CONTRAST"][:] = [_contrast(each, cutoff) for each in _planes_within(cubes[""].data, grid, inner)]
        origin = grid.first - Lattice.of_image(shape).first
        return restored_series(sequence, cubes, origin=(round(origin.real), round(origin.imag)))

    def _grid(self, sequence: ImageSequence, path: Sequence[Rigid]) -> Lattice:
        shape = sequence.data.shape[-2:]
        if self.field == "first":
            return Lattice.of_image(shape)
        if self.field == "common":
            boxes = Workers(self.workers).map(_filled_box, [(each,) for each in sequence.members], "measuring")
            common = box_within(path, shape, _widest_warp(sequence), np.array(list(boxes)))
            if common is None:
                raise InputError("field: no part of the Sun is in every image; choose first or all")
            return common
        grid = box_around(path, shape)
        if np.prod(grid.shape) > _MOST_AREA * np.prod(shape):
            raise InputError(f"field: the images spread over more than {_MOST_AREA} times their area; choose first")
        return grid

    def _rendered(
        self, sequence: ImageSequence, name: str, placements: Sequence[Placement], maps: Mapping[str, Array]
    ) -> tuple[Resampled, Array]:
        """One camera's cube, and by how much each image's contrast was changed."""
        members = sequence.cameras[name]
        first = next(each for each in members if each)
        planes, field = first.shape[:-2], placements[0].grid.shape
        places = list(np.ndindex(planes))
        size = max(_TASK_PIXELS // int(np.prod(field)), 1)
        pieces = [
            (n, places[start : start + size]) for n in range(len(members)) for start in range(0, len(places), size)
        ]
        tasks: list[tuple[Any, ...]] = []
        for number, some in pieces:
            responses = [
                [_for_plane(each[number], place) for each in sequence.responses.get(name, ())] for place in some
            ]
            tasks.append((members[number], some, placements[number], responses, sequence.table["LEVEL"][number]))

        data = empty_cube((len(members), *planes, *field), sequence.scratch)
        noise = empty_cube(data.shape, sequence.scratch) if first.noises(places[:1]) else None
        mask = empty_cube((len(members), *field), sequence.scratch, bool)
        cavity = None if first.extension("CAVITY") is None else empty_cube(mask.shape, sequence.scratch)
        corrections = np.zeros(len(members))
        results = Workers(self.workers).map(_render, tasks, f"resampling {name}".strip())
        for (number, some), found in zip(pieces, results, strict=True):
            for cube, images in ((data, found.planes), (noise, found.noises)):
                for place, image in zip(some, images, strict=True) if cube is not None else ():
                    cube[number, *place] = image  # type: ignore[index]
            if some[0] == places[0]:
                mask[number], corrections[number] = found.mask, found.correction
                if cavity is not None:
                    cavity[number] = found.cavity
            for cube in (data, noise, mask, cavity, placements[number].warp):
                release(np.asanyarray(cube))
        maps = {**maps, **({} if cavity is None else {"CAVITY": cavity})}
        return Resampled(data, noise, np.expand_dims(mask, tuple(range(1, 1 + len(planes)))), maps), corrections


def _filled_box(member: Member) -> tuple[int, int, int, int]:
    return filled_box(member.planes([(0,) * (len(member.shape) - 2)])[0])


def _widest_warp(sequence: ImageSequence) -> float:
    """In pixels, with a tenth to spare for the splines."""
    if sequence.geometry is None or sequence.geometry.warps is None:
        return 0.0
    return 1.1 * max(float(np.abs(each.view(np.complex64)).max()) for each in each_frame(sequence.geometry.warps))


def _placements(sequence: ImageSequence, grid: Lattice, path: Sequence[Rigid]) -> Iterator[Placement]:
    warps = {}
    nodes = None
    if (geometry := sequence.geometry) and geometry.warps is not None:
        warps = dict(zip(geometry.chain.good, geometry.warps, strict=True))
        nodes = geometry.chain.scales.nodes
    for number, rigid in enumerate(path):
        yield Placement(grid=grid, shape=sequence.data.shape[-2:], rigid=rigid, nodes=nodes, warp=warps.get(number))


def _stored_warps(placements: Sequence[Placement]) -> Array:
    """(times, 2, rows, columns): x and y in the middles of equal cells that tile the series' field."""
    grid = placements[0].grid
    step = max(each.nodes.step for each in placements if each.nodes)
    counts = [max(int(side // step), 1) for side in grid.shape]
    down, across = (
        (np.arange(count) + 0.5) * side / count - 0.5 for count, side in zip(counts, grid.shape, strict=True)
    )
    stored = empty_cube((len(placements), 2, *counts))
    for target, placement in zip(each_frame(stored), placements, strict=True):
        warp = placement.warp_at(grid.first + across + 1j * down[:, None])
        target[:] = warp.real, warp.imag
    return stored


def _for_plane(response: Array, place: tuple[int, ...]) -> Array:
    return np.asarray(response[place[: response.ndim - 1]])


class _Rendered(NamedTuple):
    """Some planes on the grid with their noise; the image's mask and cavity map; and the change of the first's rms."""

    planes: list[Array]
    noises: list[Array]
    mask: Array
    cavity: Array
    correction: float


def _render(
    member: Member | None,
    places: Sequence[tuple[int, ...]],
    placement: Placement,
    responses: Sequence[Sequence[Array]],
    level: float,
) -> _Rendered:
    blank = np.full(placement.grid.shape, np.nan, np.float32)
    if member is None:
        return _Rendered([blank] * len(places), [blank] * len(places), np.isnan(blank), blank, 0.0)
    renderer = Renderer(placement)
    cutoff = member.header.get(cards.SDCUTOFF, _USUAL_CUTOFF)
    own_noises: Sequence[Array | None] = member.noises(places) or [None for _ in places]
    masked = member.extension("MASK")
    mask = renderer.beyond | (np.shape(masked) == placement.shape and renderer.nearest(masked != 0))
    planes, noises, corrections = [], [], []
    for plane, noise, own in zip(member.planes(places), own_noises, responses, strict=True):
        # A rim of one value is no Sun, and would ring. It keeps its value.
        rim = padding(plane) & np.isfinite(plane) if np.isfinite(plane).any() else np.isfinite(plane)
        response = reduce(np.multiply, own) if own else None
        sun, correction = _divided(np.where(rim, np.float32(np.nan), plane), response, cutoff)
        image = renderer.smooth(sun / np.float32(level))
        if rim.any():
            kept = renderer.nearest(rim) & ~renderer.beyond
            image[kept] = renderer.nearest(plane)[kept]
            mask = mask | kept
        gain = np.float32(_noise_gain(response) / level)
        noises.append(blank if noise is None else np.where(np.isnan(image), blank, gain * renderer.nearest(noise)))
        planes.append(image)
        corrections.append(correction)
    cavity = member.extension("CAVITY") if not any(places[0]) else None
    cavity = blank if cavity is None else renderer.smooth(np.reshape(cavity, placement.shape).astype(np.float32))
    return _Rendered(planes, noises, mask | (not places[0] and np.isnan(planes[0])), cavity, corrections[0])


def _divided(plane: Array, response: Array | None, cutoff: float) -> tuple[Array, float]:
    """A plane over a response, and by how much that changes its rms."""
    lost = ~np.isfinite(plane)
    if response is None or lost.all():
        return plane, 0.0
    before = filled(plane, lost)
    after = divide(before, response, cutoff)
    return np.where(lost, np.float32(np.nan), after), float(after.std(dtype=float) / (before.std(dtype=float) or 1) - 1)


def _noise_gain(response: Array | None) -> float:
    """For noise that is white within the passband. `FREQUENCIES` lie the closer the lower they are."""
    weights = FREQUENCIES**1.5 * (FREQUENCIES < PASSBAND)
    return 1.0 if response is None else float(np.sqrt(np.average(response**-2.0, weights=weights)))


def _planes_within(cube: Array, grid: Lattice, box: Lattice | None) -> Iterator[Array]:
    """Each image's first plane, cut to a box."""
    top, left = np.rint(grid.indices(np.array((box or grid).first))).astype(int)
    rows, columns = (box or grid).shape
    for planes in each_frame(cube.reshape(len(cube), -1, *grid.shape)[:, 0]):
        yield planes[top : top + rows, left : left + columns]


def _contrast(image: Array, cutoff: float) -> float:
    seen = np.isfinite(image)
    values = image[lit_part(image, seen, cutoff)] if seen.any() else image[seen]
    level = values.mean(dtype=float) if values.size else 0
    return float(values.std(dtype=float) / level) if level > 0 else np.nan

"""The step ``resample_series``."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from astropy.nddata import NDData

from sd_plugin import InputError, Parameter, RestoredSeries, Step, Workers
from sd_plugin.engine_step.inputs import workers_parameter
from sd_plugin.field.filling import filled
from sd_plugin.field.light import lit_part
from sd_plugin.field.response import divide
from sd_plugin.kit import ImageSequence, Member, as_sequence, cards, restored_series
from sd_plugin.support.arrays import Array, each_frame, empty_cube, release
from sd_plugin.timeseries.borders import filled_box
from sd_plugin.timeseries.geometry import Lattice, Rigid, box_around, box_within
from sd_plugin.timeseries.rendering import Placement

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
        path = [Rigid(np.radians(row["ANGLE"]), complex(row["X_SHIFT"], row["Y_SHIFT"])) for row in table]
        grid = self._grid(sequence, path)
        inner = grid if self.field == "common" else box_within(path, shape, margin=_RIM)
        placements = list(_placements(sequence, grid, path))
        cubes = {}
        for name in sequence.cameras:
            cubes[name], corrections = self._rendered(sequence, name, placements)
            if not name:
                table["CORRECTION"][:] = corrections
        cutoff = sequence.meta.get(cards.SDCUTOFF, _USUAL_CUTOFF)
        table["CONTRAST"][:] = [_contrast(each, cutoff) for each in _planes_within(cubes[""], grid, inner)]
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

    def _rendered(self, sequence: ImageSequence, name: str, placements: Sequence[Placement]) -> tuple[Array, Array]:
        """One camera's cube, and by how much each image's contrast was changed."""
        members = sequence.cameras[name]
        planes = next(each for each in members if each).shape[:-2]
        grid = placements[0].grid
        cube = empty_cube((len(members), *planes, *grid.shape), sequence.scratch)
        places = list(np.ndindex(planes))
        size = max(_TASK_PIXELS // int(np.prod(grid.shape)), 1)
        pieces = [
            (n, places[start : start + size]) for n in range(len(members)) for start in range(0, len(places), size)
        ]
        tasks: list[tuple[Any, ...]] = []
        for number, some in pieces:
            responses = [
                [_for_plane(each[number], place) for each in sequence.responses.get(name, ())] for place in some
            ]
            tasks.append((members[number], some, placements[number], responses, sequence.table["LEVEL"][number]))
        corrections = np.zeros(len(members))
        results = Workers(self.workers).map(_render, tasks, f"resampling {name}".strip())
        for (number, some), (images, correction) in zip(pieces, results, strict=True):
            for place, image in zip(some, images, strict=True):
                cube[number, *place] = image
            corrections[number] = correction
            release(cube)
            release(sequence.extras.get("warps", cube))
        return cube, corrections


def _filled_box(member: Member) -> tuple[int, int, int, int]:
    return filled_box(member.planes([(0,) * (len(member.shape) - 2)])[0])


def _widest_warp(sequence: ImageSequence) -> float:
    """In pixels, with a tenth to spare for the splines."""
    warps = sequence.extras.get("warps")
    return (
        0.0 if warps is None else 1.1 * max(float(np.abs(each.view(np.complex64)).max()) for each in each_frame(warps))
    )


def _placements(sequence: ImageSequence, grid: Lattice, path: Sequence[Rigid]) -> Iterator[Placement]:
    warps = {}
    nodes = None
    if "warps" in sequence.extras:
        chain = sequence.extras["chain"]
        warps = dict(zip(chain.good, sequence.extras["warps"], strict=True))
        nodes = chain.scales.nodes
    for number, rigid in enumerate(path):
        yield Placement(grid=grid, shape=sequence.data.shape[-2:], rigid=rigid, nodes=nodes, warp=warps.get(number))


def _for_plane(response: Array, place: tuple[int, ...]) -> Array:
    return np.asarray(response[place[: response.ndim - 1]])


def _render(
    member: Member | None,
    places: Sequence[tuple[int, ...]],
    placement: Placement,
    responses: Sequence[Sequence[Array]],
    level: float,
) -> tuple[list[Array], float]:
    """Some planes on the grid, and by how much the last one's rms was changed."""
    if member is None:
        return [np.full(placement.grid.shape, np.nan, np.float32) for _ in places], 0.0
    planes = []
    correction = 0.0
    for plane, own in zip(member.planes(places), responses, strict=True):
        lost = ~np.isfinite(plane)
        if own and not lost.all():
            before = filled(plane, lost)
            after = divide(before, reduce(np.multiply, own), member.header.get(cards.SDCUTOFF, _USUAL_CUTOFF))
            correction = float(after.std(dtype=float) / (before.std(dtype=float) or 1) - 1)
            plane = np.where(lost, np.float32(np.nan), after)
        planes.append(plane / np.float32(level))
    return placement.resampled(planes), correction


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

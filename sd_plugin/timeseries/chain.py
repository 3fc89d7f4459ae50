"""A series' images, each matched to the last good one before it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np
from scipy.ndimage import median_filter

from sd_plugin.support.arrays import Array, each_frame, empty_cube, release
from sd_plugin.support.workers import Workers
from sd_plugin.timeseries.detail import Detail, Scales
from sd_plugin.timeseries.geometry import Box, Rigid, binned, is_common
from sd_plugin.timeseries.matching import Match, match
from sd_plugin.timeseries.settings import MATCH

#: Reads an image, with NaN where it shows nothing.
Reader = Callable[[], Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain:
    """The matches of a series. All but `good` have an entry for each good image, which leads to it from the last.

    Attributes
    ----------
    scales : Scales
        Where the flows were measured.
    good : numpy.ndarray
        The numbers of the images that are not spoilt.
    linked : numpy.ndarray
        False where there is no match, as for the first image.
    steps : list of Rigid
        The shifts and turns.
    flows : numpy.ndarray
        (good images, rows, 2 × columns), which is complex when viewed so.
    changes : numpy.ndarray
        Each `Match.changes`.
    brightness, sharpness : numpy.ndarray
        The disc's median level; and for every image, good or not, the size of its detail.
    is_signed : bool
        Whether the images are no intensities.
    """

    scales: Scales
    good: Array
    linked: Array
    steps: list[Rigid]
    flows: Array
    changes: Array
    brightness: Array
    sharpness: Array
    is_signed: bool

    @property
    def path(self) -> list[Rigid]:
        """From the first good image to each."""
        return list(accumulate(self.steps, Rigid.then))

    def followed(self, box: Box) -> Array:
        """In each good image, the place to which the Sun's mean motion in a box of the first has carried its middle."""
        places = [box.middle]
        for step, flow, rigid in zip(self.steps[1:], self.flows[1:], self.path, strict=False):
            weights = box.weights(self.scales.nodes, Rigid(rigid.angle, places[-1] - _turned(box.middle, rigid)))
            places.append(complex(step(np.array(places[-1] + _mean(flow, weights)))))
        return np.array(places)

    def moves_as_a_whole(self) -> bool:
        """Whether the field drifts, jumps or turns by more than the mean of the Sun's own flows would."""
        nodes = self.scales.nodes
        some = [each.view(np.complex64) for each in each_frame(self.flows)]
        flows = np.array([binned(each, round(self.scales.cells.step / nodes.step)) for each in some])
        radius = np.abs(nodes.places).mean()
        shifts, turns = np.array([each.shift for each in self.steps]), np.array([each.angle for each in self.steps])
        return is_common(shifts, flows) or is_common(turns * radius, flows)


@dataclass(frozen=True, eq=False)
class Geometry:
    """How the images lie against each other, beyond the shifts and angles in a series' table.

    Attributes
    ----------
    chain : Chain
        Their matches.
    warp_share : float
        How much of the places' quick motion is taken to be the seeing's, from zero to one.
    anchor : Box or None
        The part of the first image that is held still.
    warps : numpy.ndarray or None
        For each good image, the seeing's displacements, laid out as the flows are.
    """

    chain: Chain
    warp_share: float
    anchor: Box | None = None
    warps: Array | None = None

    def anchor_warps(self, path: Sequence[Rigid]) -> Array:
        """Each good image's mean warp in the anchor, which lies where the `path` of all images takes it."""
        if self.anchor is None or self.warps is None:
            return np.zeros(len(self.chain.good), complex)
        pairs = zip(each_frame(self.warps), self.chain.good, strict=True)
        return np.array([_mean(warp, self.anchor.weights(self.chain.scales.nodes, path[n])) for warp, n in pairs])


def _turned(place: complex, rigid: Rigid) -> complex:
    return complex(place * np.exp(1j * rigid.angle))


def _mean(flow: Array, weights: Array) -> complex:
    return complex(np.sum(flow.view(np.complex64) * weights) / (weights.sum() or 1))


def build_chain(readers: Sequence[Reader], scales: Scales, workers: Workers) -> Chain:
    """Match each image to the one before. An image is spoilt if it has little detail, or is like none near it."""
    pairs = _Pairs(readers, scales, workers)
    good = _good_images(pairs)
    pairs.ensure(pairwise(good), fresh=True)
    links = [None, *(pairs.matches[pair] for pair in pairwise(good))][: len(good)]
    for place, (number, link) in enumerate(zip(good, links, strict=True)):
        pairs.flows[place] = pairs.flows[number] if link else 0
        release(pairs.flows)
    unknown = np.full((2, 2, *scales.cells.shape), np.nan, np.float32)
    return Chain(
        scales=scales,
        good=np.array(good, int),
        linked=np.array([link is not None for link in links], bool),
        steps=[link.rigid if link else Rigid() for link in links],
        flows=pairs.flows[: len(good)],
        changes=np.array([link.changes if link else unknown for link in links]),
        brightness=pairs.brightness[good],
        sharpness=pairs.strength,
        is_signed=bool(pairs.signed[good].any()),
    )


class _Pairs:
    """The matches that have been tried, at first those of all neighbours. Each image keeps its latest flow."""

    def __init__(self, readers: Sequence[Reader], scales: Scales, workers: Workers) -> None:
        count = len(readers)
        self.matches: dict[tuple[int, int], Match | None] = {}
        self.flows = empty_cube((count, scales.nodes.shape[0], 2 * scales.nodes.shape[1]))
        self.strength, self.brightness, self.signed = np.ones((3, count))
        self._flow_from: dict[int, int] = {}
        self._readers = readers
        self._scales = scales
        self._workers = workers
        length = MATCH.pairs_per_task
        self._run([list(range(start, min(start + length + 1, count))) for start in range(0, count - 1, length)])

    def ensure(self, pairs: Iterable[tuple[int, int]], *, fresh: bool = False) -> None:
        """Try those that have not been; or with `fresh`, also those whose flow is no longer kept."""
        stale = [pair for pair in pairs if pair not in self.matches or (fresh and self._flow_from[pair[1]] != pair[0])]
        if stale:
            self._run([list(pair) for pair in stale])

    def _run(self, runs: Sequence[list[int]]) -> None:
        tasks = [([self._readers[number] for number in numbers], self._scales) for numbers in runs]
        for numbers, (measures, found) in zip(runs, self._workers.map(_match_run, tasks, "matching"), strict=True):
            self.strength[numbers], self.brightness[numbers], self.signed[numbers] = np.transpose(measures)
            for (before, after), each in zip(pairwise(numbers), found, strict=True):
                self.flows[after] = each.flow.view(np.float32) if each else 0
                self._flow_from[after] = before
                self.matches[before, after] = each and replace(each, flow=np.empty(0))
            release(self.flows)


def _good_images(pairs: _Pairs) -> list[int]:
    """Of those with detail, the ones that are like the next or the next but one, on either side."""
    usual = median_filter(pairs.strength, 2 * MATCH.neighbours + 1, mode="mirror")
    sharp = np.flatnonzero(pairs.strength > MATCH.least_detail * usual).tolist()
    good: set[int] = set()
    for distance in (1, 2):
        tried = [pair for pair in zip(sharp, sharp[distance:], strict=False) if not good.issuperset(pair)]
        pairs.ensure(tried)
        good.update(number for pair in tried if pairs.matches[pair] for number in pair)
    return sorted(good)


def _match_run(readers: Sequence[Reader], scales: Scales) -> tuple[list[tuple[float, ...]], list[Match | None]]:
    """Each image's strength of detail, its brightness and whether it is signed; and its match with the next."""
    before = Detail.of(readers[0](), scales)
    measures: list[tuple[float, ...]] = [(before.strength, before.brightness, before.is_signed)]
    found = []
    for read in readers[1:]:
        after = Detail.of(read(), scales)
        measures.append((after.strength, after.brightness, after.is_signed))
        found.append(match(before, after, scales))
        before = after
    return measures, found

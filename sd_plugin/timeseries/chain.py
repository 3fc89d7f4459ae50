"""A series' images, each matched to the last good one before it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.ndimage import median_filter

from sd_plugin.support.arrays import Array, empty_cube, release
from sd_plugin.support.workers import Workers
from sd_plugin.timeseries.detail import Detail, Scales
from sd_plugin.timeseries.geometry import Rigid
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
    levels, contrasts : numpy.ndarray
        The logarithm of each, against the first image's.
    """

    scales: Scales
    good: Array
    linked: Array
    steps: list[Rigid]
    flows: Array
    levels: Array
    contrasts: Array

    @property
    def path(self) -> list[Rigid]:
        """From the first good image to each."""
        return list(accumulate(self.steps, Rigid.then))


def build_chain(readers: Sequence[Reader], scales: Scales, workers: Workers) -> Chain:
    """Match each image to the one before. An image is spoilt if it has little detail, or is like neither neighbour."""
    count = len(readers)
    flows = empty_cube((count, scales.nodes.shape[0], 2 * scales.nodes.shape[1]))
    strengths = np.zeros(count)
    matches: dict[tuple[int, int], Match | None] = {}

    def run(runs: Sequence[Sequence[int]]) -> None:
        tasks = [([readers[number] for number in numbers], scales) for numbers in runs]
        for numbers, (own, found) in zip(runs, workers.map(_match_run, tasks, "matching"), strict=True):
            strengths[numbers] = own
            for pair, each in zip(pairwise(numbers), found, strict=True):
                flows[pair[1]] = each.flow.view(np.float32) if each else 0
                matches[pair] = each and Match(each.rigid, np.empty(0), each.level, each.contrast)
            release(flows)

    length = MATCH.pairs_per_task
    run([range(start, min(start + length + 1, count)) for start in range(0, count - 1, length)])
    usual = median_filter(strengths, 2 * MATCH.neighbours + 1, mode="mirror")
    like_next = np.array([matches[pair] is not None for pair in pairwise(range(count))])
    good = np.flatnonzero(
        (strengths > MATCH.least_detail * usual) & (np.r_[like_next, False] | np.r_[False, like_next])
    )
    if bridges := [pair for pair in pairwise(good.tolist()) if pair not in matches]:
        run([list(pair) for pair in bridges])
    links = [None, *(matches[pair] for pair in pairwise(good.tolist()))][: len(good)]
    for place, (number, link) in enumerate(zip(good, links, strict=True)):
        flows[place] = flows[number] if link else 0
        release(flows)
    return Chain(
        scales=scales,
        good=good,
        linked=np.array([link is not None for link in links], bool),
        steps=[link.rigid if link else Rigid() for link in links],
        flows=flows[: len(good)],
        levels=np.cumsum([link.level if link else 0.0 for link in links]),
        contrasts=np.cumsum([link.contrast if link else 0.0 for link in links]),
    )


def _match_run(readers: Sequence[Reader], scales: Scales) -> tuple[list[float], list[Match | None]]:
    """Each image's strength of detail, and its match with the next."""
    before = Detail.of(readers[0](), scales)
    strengths = [before.strength]
    found = []
    for read in readers[1:]:
        after = Detail.of(read(), scales)
        strengths.append(after.strength)
        found.append(match(before, after, scales))
        before = after
    return strengths, found

"""Which frames of the further cameras go with which focused frame."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from sd_plugin.data.times import iso
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.recording import Recording
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, some_of, warn


@dataclass(frozen=True)
class Pairing:
    """Finds the simultaneous frames of the `focus` recording. `file_numbers` is that option."""

    focus: Recording
    file_numbers: Mapping[str, int] | None = None

    def defocused(self, chosen: Array, others: Sequence[Recording]) -> tuple[Array, list[Recording]]:
        """The `chosen` focused frames that have a partner in every other channel, and those partners."""
        focus = self.focus
        partners = []
        for other in others:
            _check_partner(focus, other)
            found = self._instants(other, least=min(len(focus), len(other)) / 2)
            partner = np.full(len(focus), -1)
            partner[found[found >= 0]] = np.flatnonzero(found >= 0)
            if lone := int(np.sum(partner[chosen] < 0)):
                if lone == len(chosen):
                    raise InputError(f"{other.name}: has no frame at the times of the chosen frames of {focus.name}")
                warn(f"{lone} frames of {focus.name} have no partner in {other.name}, and are dropped")
            chosen = chosen[partner[chosen] >= 0]
            partners.append(partner)
        return chosen, [other.select(partner[chosen]) for other, partner in zip(others, partners, strict=True)]

    def linked(self, chosen: Array, other: Recording, *, by_number: bool = False) -> tuple[Recording, Array]:
        """Another object's frames that were taken with `chosen` focused frames, and their places among those."""
        found = self._instants(other, least=1, by_number=by_number)
        own = np.flatnonzero(np.isin(found, chosen))
        if not len(own):
            raise InputError(
                f"{other.name}: has no frame at the times of the frames of {self.focus.name} that are used"
            )
        if len(lone := np.flatnonzero(found < 0)):
            names = some_of(other.select(lone).frame_names)
            warn(
                f"{len(lone)} frames of {other.name} have no simultaneous frame in {self.focus.name}, "
                f"and are dropped: {names}"
            )
        return other.select(own), np.searchsorted(chosen, found[own])

    def _instants(self, other: Recording, least: float, *, by_number: bool = False) -> Array:
        """For each frame of `other`, the simultaneous focused one, or −1."""
        focus = self.focus
        timed = match_times(self.focus, other)
        ways = {"times": timed, "frame numbers": self._match_numbers(other)}
        order = reversed(ways) if by_number or self.file_numbers else ways
        if sound := {
            name: found for name in order if (found := ways[name]) is not None and np.sum(found >= 0) >= least
        }:
            name, found = next(iter(sound.items()))
            rival = next(reversed(sound.values()))
            if np.any((found != rival) & (found >= 0) & (rival >= 0)):
                warn(
                    f"{other.name}: its times and its frame numbers pair it differently with {focus.name}; "
                    f"going by the {name}"
                )
            return found
        if len(other) != len(focus):
            channels = f"{other.name} has {_span(other)}, but {focus.name} has {_span(focus)}"
            raise InputError(f"channels of unequal length that their times cannot match: {channels}")
        if timed is not None or by_number:  # a scan's states may interleave
            warn(
                f"frames are paired in order, although {other.name} has {_span(other)} and {focus.name} {_span(focus)}"
            )
        return np.arange(len(focus))

    def _match_numbers(self, other: Recording) -> Array | None:
        numbers = self.focus.numbers(self.file_numbers)
        if numbers is None or (own := other.numbers(self.file_numbers)) is None:
            return None
        found = np.full(len(own), -1)
        _, theirs, ours = np.intersect1d(own, numbers, assume_unique=True, return_indices=True)
        found[theirs] = ours
        return found


def _check_partner(focus: Recording, other: Recording) -> None:
    if shared := focus.places & other.places:
        raise InputError(f"{min(shared)[0]}: is among both the focused and the defocused frames")
    with suppress(InputError):  # an option may stand in for a header that cannot be read
        first = conventions.wavelength(focus.header)
        second = conventions.wavelength(other.header)
        if first and second and not u.isclose(first.value, second.value, rtol=0.02):
            stated = f"{other.name} states {second.value:g} and {focus.name} {first.value:g}"
            warn(f"{stated}, but a defocused channel is taken to have the focused one's wavelength")


def _span(recording: Recording) -> str:
    times = recording.times
    return f"{len(recording)} frames " + (
        "without times" if times is None else f"from {iso(times[0])} to {iso(times[-1])}"
    )


def match_times(reference: Recording, other: Recording) -> Array | None:
    """For each frame of `other`, the simultaneous frame of `reference`, or −1. None if times cannot tell."""
    if reference.times is None or other.times is None:
        return None
    steps = np.diff(reference.times)
    if np.any(steps <= 0) or np.any(np.diff(other.times) <= 0):
        return None
    nearest = np.searchsorted(reference.times[:-1] + steps / 2, other.times)
    tolerance = 0.3 * np.median(steps) if len(steps) else 0.01
    found = np.where(np.abs(reference.times[nearest] - other.times) <= tolerance, nearest, -1)
    found[1:][np.diff(found) == 0] = -1
    return found

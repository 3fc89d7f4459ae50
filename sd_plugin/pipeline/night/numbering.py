"""Which frames make which burst of a split recording. Bursts keep their numbers while it grows and is cleared away.

A finished burst names its frames, and so has a known place among today's. The others fill the gaps between those.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from sd_plugin.support.files.paths import natural_key

#: A burst's first and past-the-last frame, among those that are there today.
Span = tuple[int, int]


def burst_ranges(
    names: Sequence[str], finished: Mapping[int, frozenset[str]], length: int, asked: Span | None
) -> list[tuple[int, Span | None]]:
    """Each burst's number, and its span; or None, if it is finished and has lost frames.

    `names` are those of today's frames, of which the range `asked` is split into bursts of this `length`.
    """
    present = set(names)
    lost = {index for index, own in finished.items() if not own <= present}
    # While all frames are there, another range or length may split them afresh.
    if not finished or (not lost and (asked or _has_other_length(finished, length))):
        return list(enumerate(_chopped(range(len(names))[slice(*asked or [None])], length)))

    places = _places(names, finished)
    first = min(places)
    before = range(places[first][0])[-first * length :] if first else range(0)
    spans = dict(zip(reversed(range(first)), _chopped_from_the_end(before, length), strict=False))
    for index, following in zip_longest(places, list(places)[1:]):
        begin, end = places[index]
        stop = len(names) if following is None else places[following][0]
        if index not in lost:
            end = max(end, min(begin + length, stop))  # a short burst grows with the recording
            spans[index] = begin, end
        free = range(index + 1, following or index + 1 + len(names))
        spans |= zip(free, _chopped(range(end, stop), length), strict=False)
        if following and following - 1 in spans:  # frames that were added since must not be left out in silence
            spans[following - 1] = spans[following - 1][0], stop
    if not asked and 0 in spans:
        spans[0] = 0, spans[0][1]
    return sorted((_within(spans, length, asked) | dict.fromkeys(lost)).items())


def _has_other_length(finished: Mapping[int, frozenset[str]], length: int) -> bool:
    """A lone burst that is shorter may only have been made before the recording had grown."""
    lengths = [len(own) for own in finished.values()]
    return length not in lengths and (len(lengths) > 1 or lengths[0] > length)


def _places(names: Sequence[str], finished: Mapping[int, frozenset[str]]) -> dict[int, Span]:
    """Where each finished burst lies, in their order. One without any frame left lies where its names would."""
    place_of = {name: place for place, name in enumerate(names)}
    keys = [natural_key(name) for name in names]
    by_name = keys == sorted(keys)
    places = {}
    end = 0
    for index, own in sorted(finished.items()):
        if left := [place_of[name] for name in own if name in place_of]:
            begin, end = min(left), max(left) + 1
        else:
            begin = end = max(end, bisect_left(keys, min(map(natural_key, own))) if by_name else 0)
        places[index] = begin, end
    return places


def _chopped(frames: range, length: int) -> list[Span]:
    return [(first, min(first + length, frames.stop)) for first in frames[::length]]


def _chopped_from_the_end(frames: range, length: int) -> list[Span]:
    return [(max(last + 1 - length, frames.start), last + 1) for last in frames[::-length]]


def _within(spans: Mapping[int, Span], length: int, asked: Span | None) -> dict[int, Span | None]:
    """Without what lies past the end of the range, as it was counted before any frame was removed."""
    if not asked:
        return dict(spans)
    rooms = {index: asked[1] - asked[0] - index * length for index in spans}
    return {index: (begin, min(end, begin + rooms[index])) for index, (begin, end) in spans.items() if rooms[index] > 0}

"""Which frames make which burst of a split recording. Bursts keep their numbers while it grows and is cleared away.

A finished burst names its frames. If they are all there, it is an *anchor*: it shows how many are gone before it.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence

#: A burst's first and past-the-last frame, among those that are there today.
Span = tuple[int, int]


def burst_ranges(
    names: Sequence[str], finished: Mapping[int, frozenset[str]], length: int, asked: Span | None
) -> list[tuple[int, Span | None]]:
    """Each burst's number, and its span; or None, if it is finished and has lost frames.

    `names` are those of today's frames, of which the range `asked` is split into bursts of this `length`.
    """
    place_of = {name: place for place, name in enumerate(names)}
    left = {index: sorted(place_of[name] for name in own if name in place_of) for index, own in finished.items()}
    lost = {index for index, own in finished.items() if len(left[index]) < len(own)}
    start, stop = asked or (0, None)
    whole = [index for index in sorted(left) if index not in lost] if lost or not asked else []
    gone = {
        index: start + index * length - left[index][0]
        for index in whole
        if len(left[index]) == length or (lost and index == whole[0])
    }
    anchors = [index for index in gone if gone[index] >= 0]
    last_lost = max(lost, default=-1)
    used = max((own[-1] + 1 for index, own in left.items() if own and index <= last_lost), default=0)
    gone_with_lost = max(start + (last_lost + 1) * length - used, 0) if lost else 0

    spans: dict[int, Span | None] = dict.fromkeys(lost)
    missing = taken = 0
    for index in range((len(names) + max([gone_with_lost, *gone.values()])) // length + 1):
        following = anchors[bisect_right(anchors, index) :][:1]
        if index in gone and gone[index] >= 0:
            missing = gone[index]
        elif index == 0 or index in lost:
            missing = gone[following[0]] if following else gone_with_lost
        numbers = range(len(names) + missing)[start:stop][index * length :][:length]
        first = max(numbers.start - missing, taken)
        end = min([numbers.stop - missing, *(left[each][0] for each in following)])
        if index in lost:
            taken = max([taken, *(place + 1 for place in left[index])])
        elif numbers and first < end:
            spans[index] = first, end
            taken = end
    return sorted(spans.items())

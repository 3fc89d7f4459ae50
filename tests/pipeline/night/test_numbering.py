import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sd_plugin.pipeline.night.numbering import burst_ranges

LENGTH = 4


def frames_of(index):
    return [f"frame{number:03d}" for number in range(index * LENGTH, (index + 1) * LENGTH)]


def bursts(names, finished, length=LENGTH, asked=None):
    done = {index: frozenset(frames_of(index)) for index in finished}
    return {index: span and names[slice(*span)] for index, span in burst_ranges(names, done, length, asked)}


@settings(max_examples=300)
@given(finished=st.sets(st.integers(0, 6)), cleared=st.sets(st.integers(0, 6)), deleted=st.sets(st.integers(0, 27)))
def test_whichever_frames_of_finished_bursts_are_deleted_every_burst_keeps_its_own(finished, cleared, deleted):
    gone = {n for n in range(8 * LENGTH) if n // LENGTH in finished and (n in deleted or n // LENGTH in cleared)}
    names = [f"frame{number:03d}" for number in range(8 * LENGTH) if number not in gone]
    due = {index: frames_of(index) if set(frames_of(index)) <= set(names) else None for index in range(8)}
    assert bursts(names, finished) == due


def test_a_burst_that_is_gone_with_its_output_leaves_a_gap():
    names = [*frames_of(0), *frames_of(2), *frames_of(3)]
    assert bursts(names, [0, 2]) == {index: frames_of(index) for index in (0, 2, 3)}


def test_another_length_or_range_splits_the_recording_afresh():
    names = [name for index in range(3) for name in frames_of(index)]
    assert bursts(names, range(3), length=5) == {0: names[:5], 1: names[5:10], 2: names[10:]}
    assert bursts(names, range(3), asked=(2, 9)) == {0: names[2:6], 1: names[6:9]}


@pytest.mark.parametrize("added", ["frame003a", "frame005a", "frame007a"])
def test_a_frame_that_is_added_among_finished_bursts_joins_one_and_moves_no_other(added):
    names = sorted([added, *(name for index in range(4) for name in frames_of(index))])
    found = bursts(names, range(3))
    assert [name for own in found.values() for name in own] == names
    assert sum(found[index] == frames_of(index) for index in range(4)) == 3


def test_a_short_burst_keeps_its_number_as_it_grows():
    names = [*frames_of(1), *frames_of(2)]
    assert burst_ranges(names, {1: frozenset(names[:2])}, LENGTH, None) == [(1, (0, 4)), (2, (4, 8))]


def test_a_range_ends_where_it_did_before_frames_were_deleted():
    names = [name for index in (1, 2, 3) for name in frames_of(index)]
    assert bursts(names, [0], asked=(0, 10)) == {0: None, 1: frames_of(1), 2: frames_of(2)[:2]}

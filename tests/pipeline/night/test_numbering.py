from hypothesis import given
from hypothesis import strategies as st

from sd_plugin.pipeline.night.numbering import burst_ranges

LENGTH = 4


def frames_of(index):
    return [f"frame{number:03d}" for number in range(index * LENGTH, (index + 1) * LENGTH)]


def bursts(names, finished, length=LENGTH, asked=None):
    done = {index: frozenset(frames_of(index)) for index in finished}
    return {index: span and names[slice(*span)] for index, span in burst_ranges(names, done, length, asked)}


@given(done=st.integers(0, 6), new=st.integers(0, 3), deleted=st.sets(st.integers(0, 6 * LENGTH - 1)))
def test_whichever_frames_of_finished_bursts_are_deleted_every_burst_keeps_its_own(done, new, deleted):
    every = [name for index in range(done + new) for name in frames_of(index)]
    names = [name for number, name in enumerate(every) if number not in deleted or number >= done * LENGTH]
    due = {index: frames_of(index) if set(frames_of(index)) <= set(names) else None for index in range(done + new)}
    assert bursts(names, range(done)) == due


def test_a_burst_that_is_gone_with_its_output_leaves_a_gap():
    names = [*frames_of(0), *frames_of(2), *frames_of(3)]
    assert bursts(names, [0, 2]) == {index: frames_of(index) for index in (0, 2, 3)}


def test_another_length_or_range_splits_the_recording_afresh():
    names = [name for index in range(3) for name in frames_of(index)]
    assert bursts(names, range(3), length=5) == {0: names[:5], 1: names[5:10], 2: names[10:]}
    assert bursts(names, range(3), asked=(2, 9)) == {0: names[2:6], 1: names[6:9]}

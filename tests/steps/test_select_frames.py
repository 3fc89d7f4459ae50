from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, difference, restore, restore_frames

import sd_plugin
from sd_plugin import RestorationWarning


@pytest.mark.parametrize(
    ("channel", "spoil", "reason"),
    [
        (0, lambda frame: 0 * frame, "blank"),
        (0, lambda frame: np.random.default_rng(0).normal(0, 3, frame.shape), "blank"),
        (0, lambda frame: np.minimum(4 * frame, 4095), "saturated"),
        (0, lambda frame: 0 * frame + 4095, "saturated"),
        (0, lambda frame: 0.4 * frame, "clouded"),
        (0, lambda frame: np.nan * frame, "missing pixels"),
        (1, lambda frame: 0 * frame, "blank partner"),
    ],
)
def test_unusable_frames_are_dropped_and_named_with_their_partners(burst, quick, channel, spoil, reason):
    cubes = [np.insert(cube, 4, cube[0] + 1, axis=0) for cube in (burst.focus, burst.defocused)]
    cubes[channel][4] = spoil(cubes[channel][4])
    with pytest.warns(RestorationWarning, match=rf"dropped \({reason}\): the array frame 4$"):
        image = restore_frames(
            burst, cubes[0], defocused=cubes[1], r0=[f"{r0} m" for r0 in np.insert(burst.r0, 4, 0.3)]
        )
    assert difference(image, quick) < 0.01
    assert tuple(image.frames[-1]["NAME", "STATUS"]) == ("the array frame 4", reason)


def test_the_sharpest_fraction_is_kept():
    burst = replace(SMALL, r0=(0.05, 0.3)).run()
    kept = sd_plugin.SelectFramesStep(keep=0.25)(sd_plugin.read_burst(**burst.options()))
    assert len(kept.data) == len(kept.defocused[0].data) == 4
    assert kept.r0.value.min() > np.median(burst.r0)


def test_changes_in_transparency_are_evened_out(burst, quick):
    sky = (1 + 0.15 * np.cos(np.arange(16) * np.pi / 4))[:, None, None]
    assert difference(restore_frames(burst, burst.focus * sky, defocused=burst.defocused * sky), quick) < 0.01


def test_a_quick_look_takes_frames_from_all_through_the_burst_and_says_so(burst, clean):
    image = restore(burst, quick=True)
    assert (image.meta["SDQUICK"], image.meta["SDFRAMES"]) == (True, 12)
    assert image.meta["ATMOS_R0"] == pytest.approx(burst.r0.mean(), rel=0.01)
    assert image.meta["CONTRAST"] == pytest.approx(clean.meta["CONTRAST"], rel=0.05)
    assert "SDQUICK" not in clean.meta


def test_a_quick_look_at_a_scan_uses_no_damaged_frame_and_names_a_state_that_is_lost(scan):
    burst = sd_plugin.read_burst(**scan.options())
    burst.scans[0].data[-1, 50:], burst.data[0:12:2] = 0, 0
    with pytest.warns(RestorationWarning) as said:
        [kept] = sd_plugin.SelectFramesStep(quick=True)(burst).scans
    assert "no frame is left of 5000_-120_lc0;" in str(said[-1].message)
    assert (len(kept.data), kept.data.min() > 0) == (11, True)  # two of each of five states, and a spare instant's

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, read_frames

from sd_plugin import CalibrateStep, RestorationWarning, SelectFramesStep
from sd_plugin.simulate.atmosphere import Atmosphere

ROWS, COLUMNS = np.indices(SMALL.shape)
SPOILERS = {
    "torn across": ("torn", lambda frame, cube: np.where(ROWS < 41, frame, np.roll(frame, 23, axis=1))),
    "torn down": ("torn", lambda frame, cube: np.where(COLUMNS < 90, frame, frame[::-1])),
    "cut short": ("torn|missing", lambda frame, cube: np.where(ROWS < 100, frame, 0)),
    "an earlier frame": ("repeated", lambda frame, cube: cube[2]),
    "a bird": (
        "shadowed|another scene",
        lambda frame, cube: frame * (1 - 0.35 * np.exp(-((ROWS - 70) ** 2 + (COLUMNS - 40) ** 2) / 500)),
    ),
    "elsewhere": ("another scene", lambda frame, cube: frame[::-1, ::-1]),
}


@pytest.mark.parametrize("name", SPOILERS)
@pytest.mark.parametrize("camera", ["focus", "defocused", "linked"])
def test_a_damaged_frame_is_dropped_and_named_in_any_camera(burst, name, camera):
    (reason, spoil), cube = SPOILERS[name], (burst.defocused if camera == "defocused" else burst.focus).copy()
    cube[9] = spoil(cube[9], cube)
    read = read_frames(burst, **{camera: cube} | ({"defocus": 1} if camera == "defocused" else {}))
    with pytest.warns(RestorationWarning, match=f"({reason}).* frame 9$|frame 9 .({reason})"):
        kept = SelectFramesStep()(read)
    assert [len(each.data) for each in kept.channels] == {"focus": [15], "defocused": [15, 15], "linked": [16, 15]}[
        camera
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"scene": "sunspot", "r0": (0.05, 0.3)},
        {"scene": "point", "noise": 0.01},
        {"noise": 0, "r0": (0.5, 0.5)},
        {"noise": 0.04, "atmosphere": Atmosphere(0, motion=6, warp=1)},
    ],
    ids=["umbra", "point", "bright points", "noise and motion"],
)
def test_good_frames_stay_untouched_and_raise_no_warning(changes):
    burst = replace(SMALL, defocus=0, **changes).run()
    read = read_frames(burst)
    assert CalibrateStep()(read) is read
    assert len(SelectFramesStep()(read).data) == 16


def test_drift_beyond_what_is_followed_is_named(burst):
    scene = np.pad(burst.focus[0], ((0, 0), (0, 150)), "reflect")
    with pytest.warns(RestorationWarning, match=r"drifts by 1[23]\d pixels"):
        SelectFramesStep()(read_frames(burst, np.array([scene[:, 9 * n :][:, :128] for n in range(16)])))


def test_frames_along_the_last_axis_are_noticed(burst):
    with pytest.warns(RestorationWarning, match="last axis"):
        SelectFramesStep()(read_frames(burst, np.r_[burst.focus, burst.focus[::-1] + 1][..., :112].transpose(1, 2, 0)))

from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, read_frames

from sd_plugin import CalibrateStep, RestorationWarning, SelectFramesStep
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.events import Brightening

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
    reason, spoil = SPOILERS[name]
    cube = (burst.defocused if camera == "defocused" else burst.focus).copy()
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
        {"scene": "limb", "seed": 2, "photon_noise": True, "atmosphere": Atmosphere(36, motion=3)},
        {"scene": "planet", "photon_noise": True},
        {"brightening": Brightening(height=4, peak=1, duration=0.1)},
        {"brightening": Brightening(height=4, peak=0.7, duration=0.4)},
        {"brightening": Brightening(height=3, width=0.08, length=0.08, peak=0.5, duration=0.05)},
        {"brightening": Brightening(height=1, width=0.4, length=0.1, peak=0.5, duration=1, travel=(0, 2))},
    ],
    ids=["umbra", "point", "sharp", "noise and motion", "limb", "planet", "flare", "long flare", "bomb", "jet"],
)
def test_good_frames_stay_untouched_and_raise_no_warning(changes):
    burst = replace(SMALL, defocus=0, **changes).run()
    read = read_frames(burst)
    assert CalibrateStep()(read) is read
    assert SelectFramesStep()(read) is read


@pytest.mark.filterwarnings("error")
def test_the_sharpest_frames_of_a_poor_burst_stay():
    poor, good = (replace(SMALL, scene="sunspot", defocus=0, r0=(r0, r0)).run() for r0 in (0.04, 0.25))
    poor.focus[[6, 15]] = good.focus[[6, 15]]
    assert not SelectFramesStep()(read_frames(poor)).dropped


@pytest.mark.parametrize("number", [0, 15])
def test_a_shadow_is_found_in_the_first_and_the_last_frame(burst, number):
    cube = burst.focus.copy()
    cube[number] = SPOILERS["a bird"][1](cube[number], cube)
    with pytest.warns(RestorationWarning, match=f"shadowed.: the array frame {number}$"):
        SelectFramesStep()(read_frames(burst, cube))


@pytest.mark.parametrize(
    "changes",
    [
        {"scene": "limb", "atmosphere": Atmosphere(36, motion=3)},
        {"brightening": Brightening(1, 0.2, 0.4, place=(1, 1))},
    ],
    ids=["limb", "flare"],
)
def test_haze_is_measured_beside_what_else_changes(changes):
    burst = replace(SMALL, defocus=0, **changes).run()
    sky = 1 + 0.1 * np.sin(2 * np.arange(16))
    evened = SelectFramesStep()(read_frames(burst, burst.focus * sky[:, None, None]))
    np.testing.assert_allclose(evened.transparency, sky / sky.mean(), atol=0.012)


def test_drift_beyond_what_is_followed_is_named(burst):
    scene = np.pad(burst.focus[0], ((0, 0), (0, 150)), "reflect")
    with pytest.warns(RestorationWarning, match=r"drifts by 1[23]\d pixels"):
        SelectFramesStep()(read_frames(burst, np.array([scene[:, 9 * n :][:, :128] for n in range(16)])))


def test_frames_along_the_last_axis_are_noticed(burst):
    with pytest.warns(RestorationWarning, match="last axis"):
        SelectFramesStep()(read_frames(burst, np.r_[burst.focus, burst.focus[::-1] + 1][..., :112].transpose(1, 2, 0)))

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, difference, restore, restore_frames, restore_quickly
from scipy import ndimage

from sd_plugin import AlignChannelsStep, RestorationWarning, read_burst
from sd_plugin.preparation.registration import mapped_grid
from sd_plugin.simulate.atmosphere import Atmosphere

INNER = np.s_[12:-12, 12:-12]


@pytest.fixture(scope="module")
def wide():
    """A field from which a second camera can take its own part, and the clean image of the first one's."""
    whole = replace(SMALL, shape=(288, 288), linked=((None, 500e-9),)).run()
    middle = np.s_[..., 48:-48, 48:-48]
    burst = replace(whole, focus=whole.focus[middle], defocused=whole.defocused[middle], truth=whole.truth[middle])
    return whole, burst, restore_quickly(burst)


def seen_by(cube, matrix):
    """What a camera sees whose pixel ``matrix @ p`` is the focused camera's pixel p."""
    where = mapped_grid(np.linalg.inv(matrix), (192, 192)) + 48
    return np.array([ndimage.map_coordinates(frame, where, order=5, mode="reflect") for frame in cube])


def about_the_middle(degrees=0.0, scale=1.0, shift=(0, 0), flip=1):
    cos, sin = scale * np.cos(np.radians(degrees)), scale * np.sin(np.radians(degrees))
    linear = np.array([[flip * cos, -sin], [flip * sin, cos]])
    return np.vstack([np.c_[linear, 95.5 + np.array(shift) - linear @ [95.5, 95.5]], [0, 0, 1]])


MAPS = {
    "mirrored": about_the_middle(flip=-1),
    "turned": about_the_middle(90),
    "a fraction": about_the_middle(shift=(0.4, -0.3)),
    "many pixels": about_the_middle(shift=(23, -17)),
    "all at once": about_the_middle(1.2, 1.015, (5.3, -2.6), -1),
}


@pytest.mark.parametrize("name", MAPS)
def test_a_defocused_camera_is_aligned_by_the_frames(wide, name):
    whole, burst, quick = wide
    image = restore_quickly(burst, defocused=0.6 * seen_by(whole.defocused, MAPS[name]))
    found = np.array(json.loads(image.meta["SDMAP1"]))
    assert np.abs(mapped_grid(found, (192, 192)) - mapped_grid(MAPS[name], (192, 192))).mean() < 0.1
    assert difference(image, quick, np.s_[28:-28, 28:-28]) < 0.03
    assert difference(image, quick) < 0.05


def test_another_gain_and_noise_level(burst, quick):
    assert difference(restore_quickly(burst, defocused=3.7 * burst.defocused), quick) < 0.002
    noisier = burst.defocused + np.random.default_rng(0).normal(0, 4, burst.defocused.shape)
    assert difference(restore_quickly(burst, defocused=noisier), quick) < 0.03


def test_a_given_map_also_joins_cameras_of_other_sizes(wide):
    whole, burst, quick = wide
    assert (
        difference(
            restore_quickly(burst, defocused=whole.defocused, defocused_map=[1, 0, 48, 0, 1, 48, 0, 0, 1]), quick
        )
        == 0
    )


def test_pinholes_give_the_map_of_a_linked_camera(wide):
    whole, burst, quick = wide
    holes = np.zeros((1, 288, 288))
    holes[0, 12::24, 12::24] = 1
    holes[0, [132, 156, 156], [132, 132, 180]] = 4  # a mark that shows the orientation
    holes = ndimage.gaussian_filter(holes, (0, 1.5, 1.5))
    matrix = MAPS["all at once"]
    options = {"pinholes": holes[0, 48:-48, 48:-48], "linked_pinholes": seen_by(holes, matrix)}
    image = restore_quickly(burst, linked=0.2 * seen_by(whole.linked[0], matrix), **options)
    found = np.array(json.loads(image.meta["SDMAP2"]))
    assert np.abs(mapped_grid(found, (192, 192)) - mapped_grid(matrix, (192, 192))).max() < 0.1
    assert difference(5 * image.linked["linked1"].data, quick, INNER) < 0.05
    assert image.linked["linked1"].mask[:, 0].all()


def test_an_unlike_linked_object_is_left_where_it_is():
    burst = replace(SMALL, linked=(("granulation", 500e-9),)).run()
    with pytest.warns(RestorationWarning, match="taken as aligned"):
        image = restore_quickly(burst, linked=burst.linked[0])
    assert difference(image.linked["linked1"], burst.linked_truths[0], INNER) < 0.06


@pytest.mark.parametrize("value", [0, 4095, np.nan], ids=["black border", "saturated", "NaN"])
def test_a_blank_area_is_calm_and_flagged_and_spoils_no_neighbour(wide, value):
    _, burst, quick = wide
    focus, defocused = burst.focus.copy(), burst.defocused.copy()
    focus[..., :90] = defocused[..., :90] = value
    image = restore_frames(burst, focus, defocused=defocused, patch=64)
    assert np.isfinite(image.data).all()
    assert image.data[:, :60].std() < 0.02 * quick.data.std()
    assert image.mask[:, :90].all()
    assert set(image.patches["FLAG"][image.patches["X"] < 60]) <= {"no structure", "partly blank"}
    assert set(image.patches["FLAG"][image.patches["X"] > 130]) == {"ok"}
    assert difference(image, burst.truth, np.s_[12:-12, 105:-12]) < 0.06


def test_sky_beyond_the_limb_is_calm_and_flagged(wide):
    whole, _, _ = wide
    scene = whole.truth * ndimage.gaussian_filter1d((np.arange(288) > 170).astype(float), 4)
    burst = replace(SMALL, scene=scene[:128], noise=0.01).run()
    image = restore(burst, patch=64)
    assert set(image.patches["FLAG"][image.patches["X"] < 80]) == {"no structure"}
    assert image.data[:, :110].std() < 0.01 * scene.mean()
    assert abs(image.data[:, :110].mean()) < 0.003 * scene[:, 200:].mean()
    assert difference(image, burst.truth, np.s_[12:-12, 190:-12]) < 0.08


@pytest.mark.parametrize("scene", ["point", "limb"])
def test_a_mirrored_camera_is_found_on_a_star_and_at_a_limb(scene):
    burst = replace(SMALL, scene=scene, frames=8, photon_noise=True, atmosphere=Atmosphere(36, motion=2)).run()
    read = read_burst(**burst.options() | {"defocused": burst.defocused[..., ::-1]})
    assert json.loads(AlignChannelsStep()(read).meta["SDMAP1"]) == [[-1, 0, 127], [0, 1, 0], [0, 0, 1]]


def test_a_star_that_stands_still_does_not_show_a_mirror_and_that_is_said():
    burst = replace(SMALL, scene="point", frames=2).run()
    with pytest.warns(RestorationWarning, match="does not show whether the camera is mirrored"):
        AlignChannelsStep()(read_burst(**burst.options()))

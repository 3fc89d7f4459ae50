from dataclasses import replace

import numpy as np
import pytest
from damage import draw
from helpers import SMALL, difference, read_frames, restore_frames
from scipy import ndimage

from sd_plugin import CalibrateStep, RestorationWarning
from sd_plugin.optics.measures import contrast
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.events import Brightening
from sd_plugin.simulate.field_stop import FieldStop

STOPS = {
    "round and sharp": FieldStop(0.9, softness=0),
    "round and soft": FieldStop(0.9, softness=3),
    "a hexagon": FieldStop(0.8, sides=6, offset=(3, -5)),
    "one edge": FieldStop(3, sides=4, angle=0, softness=0, offset=(-121, 0)),
}


def stopped(cube, stop, offset=0):
    passed = stop.transmission(cube.shape[1:])
    return cube * passed + (1 - passed) * np.random.default_rng(0).normal(0, 4, cube.shape) + offset


@pytest.mark.parametrize("offset", [0, 400], ids=["reduced", "with a dark level"])
@pytest.mark.parametrize("name", STOPS)
def test_all_that_a_stop_dims_is_masked_and_little_more(burst, name, offset):
    stop = STOPS[name]
    with pytest.warns(RestorationWarning, match="of the field is unlit, as behind a field stop"):
        mask = CalibrateStep()(read_frames(burst, stopped(burst.focus, stop, offset))).mask
    dimmed = stop.transmission(SMALL.shape) < 0.95
    assert mask[dimmed].mean() > 0.995
    assert not mask[ndimage.distance_transform_edt(~dimmed) > 5 + stop.softness].any()


def test_a_sharp_stop_shows_in_a_single_frame_and_a_soft_one_is_kept_with_a_warning(burst):
    with pytest.warns(RestorationWarning, match="is unlit"):
        assert CalibrateStep()(read_frames(burst, stopped(burst.focus[:1], STOPS["round and sharp"]))).mask[0, 0]
    with pytest.warns(RestorationWarning, match="do not show whether the dark part"):
        assert CalibrateStep()(read_frames(burst, stopped(burst.focus[:1], STOPS["round and soft"]))).mask is None


def test_sky_within_a_stop_is_data():
    burst = replace(SMALL, scene="limb", defocus=0, photon_noise=True, stop=FieldStop(0.95)).run()
    with pytest.warns(RestorationWarning, match="is unlit"):
        mask = CalibrateStep()(read_frames(burst)).mask
    assert not mask[FieldStop(0.8).transmission(SMALL.shape) > 0.5].any()
    assert mask[(FieldStop(1).transmission(SMALL.shape) < 0.5) & (burst.truth > 500)].all()


def test_a_field_behind_a_stop_is_restored_and_measured_as_without_it(burst, quick):
    focus, defocused = (stopped(cube, STOPS["round and sharp"]) for cube in (burst.focus, burst.defocused))
    with pytest.warns(RestorationWarning, match="is unlit"):
        image = restore_frames(burst, focus, defocused=defocused)
    lit = ~image.mask
    assert difference(image, quick, ndimage.binary_erosion(lit, iterations=8)) < 0.04
    assert difference(image, quick, lit) < 0.09
    assert image.meta["CONTRAST"] == pytest.approx(contrast(quick.data[lit]), rel=0.025)  # draws scatter by 0.7 %
    assert image.meta["SDNOISE"] == pytest.approx(quick.meta["SDNOISE"], rel=0.2)
    # Up to two thirds of the diffraction limit. Beyond, a half-lit patch's noise filter sets in earlier.
    assert np.abs(np.log(image.power["POWER"] / quick.power["POWER"])[4:30]).max() < 0.35
    assert np.abs(image.data[:5, :5]).max() < 5  # the surround keeps its own level


@pytest.mark.parametrize("height", [8, 10, 20])
def test_a_flare_over_the_limb_is_no_stop(height):
    burst = replace(SMALL, scene="limb", shape=(112, 112), frames=12, defocus=0, brightening=Brightening(height)).run()
    assert CalibrateStep()(read_frames(burst)).mask is None


def test_a_limb_in_very_poor_seeing_is_no_stop():
    kind, setup = draw(79)
    assert (kind, max(setup.r0) < 0.065) == ("Limb", True)
    burst = setup.run()
    assert CalibrateStep()(read_frames(burst)).mask is None


def test_a_star_in_poor_seeing_is_no_stop():
    air = Atmosphere(0, motion=3)
    burst = replace(SMALL, scene="point", frames=6, r0=(0.07, 0.09), defocus=0, atmosphere=air, photon_noise=True).run()
    assert CalibrateStep()(read_frames(burst)).mask is None


def test_a_stop_that_is_kept_as_asked_is_named(burst):
    with pytest.warns(RestorationWarning, match="seems to lie behind a field stop, and is kept as asked"):
        kept = CalibrateStep(mend="marked")(read_frames(burst, stopped(burst.focus, STOPS["round and sharp"])))
    assert kept.mask is None

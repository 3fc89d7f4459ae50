import json

import numpy as np
import pytest
from astropy.io import fits
from helpers import OPTICS, SMALL, difference, restore_frames, restore_quickly

import sd_plugin
from sd_plugin import InputError, RestorationWarning


def camera(seed, shape=SMALL.shape):
    rng = np.random.default_rng(seed)
    gain = 1 + 0.05 * rng.standard_normal(shape) + np.linspace(-0.1, 0.1, shape[1])
    return 100 + 5 * rng.standard_normal(shape), gain / gain.mean()


def test_clean_frames_pass_through_untouched(burst):
    read = sd_plugin.read_burst(**burst.options())
    assert sd_plugin.CalibrateStep()(read) is read
    assert sd_plugin.SelectFramesStep()(read) is read
    aligned = sd_plugin.AlignChannelsStep()(read)
    assert aligned.defocused[0].data is read.defocused[0].data
    assert json.loads(aligned.meta["SDMAP1"]) == np.eye(3).tolist()


@pytest.mark.parametrize(
    ("kind", "flat"),
    [
        ("raw", lambda dark, gain: 3000 * gain + dark),
        ("reduced", lambda dark, gain: 7 * gain),
        ("gain", lambda dark, gain: 1 / gain),
    ],
)
def test_dark_and_flat_for_each_channel(burst, quick, tmp_path, kind, flat):
    options = {"flat_kind": kind}
    raw = []
    for prefix, cube, (dark, gain) in (("", burst.focus, camera(0)), ("defocused_", burst.defocused, camera(1))):
        raw.append(np.rint(cube * gain + dark).astype(np.uint16))
        for name, image in (("dark", np.array([dark - 1, dark + 1])), ("flat", flat(dark, gain))):
            fits.writeto(options.setdefault(prefix + name, tmp_path / f"{prefix}{name}.fits"), image)
    image = restore_frames(burst, raw[0], defocused=raw[1], **options)
    assert difference(image, quick) < 0.01
    assert not image.mask.any()


def test_a_dark_above_the_frame_does_not_wrap_round():
    frames = np.random.default_rng(0).normal(100, 4, (2, 32, 32)).astype(np.uint16)
    read = sd_plugin.read_burst(frames, **OPTICS)
    np.testing.assert_array_equal(
        sd_plugin.CalibrateStep(dark=np.full((32, 32), 100, np.uint16))(read).data, frames - 100.0
    )


def test_a_flat_of_the_wrong_kind_or_shape_is_noticed(burst):
    dark, gain = camera(0)
    read = sd_plugin.read_burst(burst.focus * gain + dark, **OPTICS)
    with pytest.raises(InputError, match="--flat-kind"):
        sd_plugin.CalibrateStep(dark=dark, flat=gain)(read)
    with pytest.warns(RestorationWarning, match="rougher"):
        sd_plugin.CalibrateStep(dark=dark, flat=gain, flat_kind="gain")(read)
    with pytest.raises(InputError, match="has 128 x 100 pixels"):
        restore_quickly(burst, dark=dark[:100])


@pytest.mark.parametrize("fault", ["dead", "hot", "warm", "nan", "masked", "column", "passing"])
def test_lost_pixels_are_filled_and_marked(burst, quick, fault):
    focus, bad = burst.focus.copy(), np.zeros(SMALL.shape, bool)
    bad[np.s_[:, 50] if fault == "column" else tuple(np.random.default_rng(1).integers(0, 112, (2, 30)))] = True
    if fault == "masked":
        focus = np.ma.array(focus, mask=np.broadcast_to(bad, focus.shape))
    elif fault == "passing":
        focus[3, bad] = np.nan
    else:
        focus[:, bad] = {"dead": 0, "column": 0, "hot": 60000, "warm": focus[:, bad] + 200, "nan": np.nan}[fault]
    image = restore_frames(burst, focus)
    np.testing.assert_array_equal(image.mask, bad)
    assert difference(image, quick) < 0.03


@pytest.mark.parametrize("kind", ["dark", "flat"])
def test_a_channel_without_its_calibration_is_noticed(burst, kind):
    step = sd_plugin.get_step("calibrate")(**{kind: np.ones(burst.truth.shape)})
    with pytest.warns(RestorationWarning, match=f"gets no {kind}"):
        step(sd_plugin.read_burst(**burst.options()))

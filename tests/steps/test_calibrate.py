import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from helpers import OPTICS, SMALL, difference, read_frames, restore_frames, restore_quickly
from scipy import signal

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
    with pytest.warns(RestorationWarning, match="rougher"):  # another camera's
        sd_plugin.CalibrateStep(dark=dark, flat=camera(1)[1], flat_kind="reduced")(read)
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


def test_backscatter_is_taken_out_between_the_dark_and_the_gain(burst):
    (dark, gain), (y, x) = camera(0), np.indices(SMALL.shape)
    psf, back = np.exp(-np.hypot(y - 56, x - 60) / 9), 0.3 + 0.1 * np.sin(x / 7)  # off its centre, which is at 56, 64
    direct = burst.focus * gain
    spread = signal.fftconvolve(back * direct, psf[None] / psf.sum(), axes=(1, 2))[:, 56:168, 64:192]
    step = sd_plugin.CalibrateStep(
        dark=dark, flat=1 / gain, flat_kind="gain", backscatter_psf=psf, backscatter_gain=back
    )
    np.testing.assert_allclose(step(read_frames(burst, direct + back * spread + dark)).data, burst.focus, rtol=1e-4)


@pytest.mark.parametrize(
    ("kind", "cards", "said"),
    [
        ("dark", {"XPOSURE": 0.1}, "exposure of 100 ms, but the frames have 10 ms"),
        ("dark", {"BUNIT": "electron"}, "unit electron"),
        ("dark", {"IMAGETYP": "Flat Field"}, "taken for another"),
        ("dark", {"DETECTOR": "camXX"}, "DETECTOR = camXX"),
        ("flat", {"WAVELNTH": 854.2, "WAVEUNIT": -9}, "wavelength of 854.2 nm"),
    ],
)
def test_calibration_that_does_not_belong_is_named(burst, kind, cards, said):
    header = burst.header()
    header.update(XPOSURE=0.01, DETECTOR="camI")
    read = sd_plugin.read_burst(NDData(burst.focus, meta=header), diameter="1 m")
    with pytest.warns(RestorationWarning, match=said):
        sd_plugin.CalibrateStep(**{kind: NDData(np.ones(SMALL.shape), meta=cards)})(read)


def test_a_dark_in_the_other_row_order_is_turned(burst):
    dark, header = camera(0)[0], burst.header() + fits.Header({"ROWORDER": "BOTTOM-UP"})
    read = sd_plugin.read_burst(NDData(burst.focus + dark, meta=header), diameter="1 m")
    step = sd_plugin.CalibrateStep(dark=NDData(dark[::-1], meta={"ROWORDER": "TOP-DOWN"}))
    np.testing.assert_allclose(step(read).data, burst.focus, atol=0.001)


def test_only_what_was_done_is_recorded_and_nothing_is_applied_twice(burst):
    dark, gain = camera(0)
    step = sd_plugin.CalibrateStep(flat=gain)
    once = step(read_frames(burst, burst.focus * gain))
    assert once.meta["PRSTEP1"] == "FLATFIELDING"
    with pytest.warns(RestorationWarning, match="not applied twice"):
        np.testing.assert_array_equal(step(once).data, once.data)
    with pytest.warns(RestorationWarning, match="negative once the dark"):
        sd_plugin.CalibrateStep(dark=dark + 1000)(once)


@pytest.mark.parametrize("named", ["{}[1]", ["{}"], ["{}[1]"]], ids=str)
def test_one_flat_that_is_named_by_itself_serves_every_tuning(scan, tmp_path, named):
    gain = camera(0, (128, 128))[1]
    flat = fits.ImageHDU(gain, fits.Header({"STATE": "5000_+0_lc0"}))
    fits.HDUList([fits.PrimaryHDU(), flat]).writeto(path := tmp_path / "flat.fits")
    read = sd_plugin.read_burst(**scan.options())
    source = named.format(path) if isinstance(named, str) else [named[0].format(path)]
    with pytest.warns(RestorationWarning) as said:
        [flattened] = sd_plugin.CalibrateStep(scan_flat=[source], flat_kind="reduced")(read).scans
    assert any("is used for every tuning" in str(each.message) for each in said)
    np.testing.assert_allclose(flattened.data * gain, read.scans[0].data, rtol=1e-5)

import gzip
import struct
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from helpers import OPTICS
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.reading.recording import Recording

pytestmark = pytest.mark.usefixtures("empty")
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

START = 1_750_000_000  # seconds since 1970


def scene(frames=3, rows=34, columns=40, top=4000, colours=(), seed=0):
    """Counts that vary smoothly, with noise."""
    rng = np.random.default_rng(seed)
    ramp = np.linspace(0.3, 0.8, rows)[:, None] + np.linspace(0, 0.1, columns)
    shape = (frames, rows, columns, *colours)
    values = ramp.reshape(rows, columns, *[1] * len(colours)) + rng.normal(0, 0.01, shape)
    return (top * values).astype("u1" if top < 256 else "u2")


def ticks(seconds):
    return round((seconds + 62135596800) * 1000) * 10_000


def write_ser(frames, *, colour=0, order="<", flag=0, times=(), local=0, name="a.ser"):
    count, rows, columns = frames.shape[:3]
    sizes = colour, flag, columns, rows, 8 * frames.itemsize, count
    starts = ticks(START + local), ticks(START)
    head = struct.pack("<14s7i40s40s40s2q", b"LUCAM-RECORDER", 0, *sizes, b"A. N. Other", b"cam\xe9ra", b"", *starts)
    trailer = struct.pack(f"<{len(times)}q", *map(ticks, times))
    Path(name).write_bytes(head + frames.astype(frames.dtype.newbyteorder(order)).tobytes() + trailer)
    return name


@in_one_folder
@given(
    top=st.sampled_from([200, 1000, 4000, 65000]),
    order=st.sampled_from("<>"),
    flag=st.integers(0, 1),
    shape=st.tuples(st.integers(1, 4), st.integers(8, 40), st.integers(8, 40)),
    hours=st.sampled_from([0, -7, 5.75]),
    in_local_time=st.booleans(),
)
def test_a_ser_video_gives_its_frames_upright_and_its_times_in_utc(top, order, flag, shape, hours, in_local_time):
    frames = scene(*shape, top=top)
    times = START + 0.02 * np.arange(len(frames))
    name = write_ser(frames, order=order, flag=flag, times=times + 3600 * hours * in_local_time, local=3600 * hours)
    recording = Recording.open(name)
    np.testing.assert_array_equal(recording.read(), frames[:, ::-1])
    np.testing.assert_allclose(recording.times, times, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("colour", "choice", "part"),
    [
        (100, "red", np.s_[..., 0]),
        (101, "red", np.s_[..., 2]),
        (8, "blue", np.s_[:, 1::2, 1::2]),
        (9, "Red", np.s_[:, ::2, 1::2]),
    ],
)
def test_one_colour_is_chosen_and_a_mosaic_doubles_the_pixel(colour, choice, part):
    frames = scene(rows=68, columns=80, colours=(3,) * (colour >= 100))
    name = write_ser(frames, colour=colour)
    with pytest.raises(InputError, match=r"is in colour.*a.ser\[red\]"):
        Recording.open(name)
    burst = sd_plugin.read_burst(f"{name}[{choice}]", **OPTICS)
    np.testing.assert_array_equal(burst.data, frames[part][:, ::-1])
    assert burst.optics.pixel_scale.value == pytest.approx(0.045 * (1 if colour >= 100 else 2))


def by_pillow(frames, name="a.tif", **options):
    first, *more = map(Image.fromarray, frames)
    first.save(name, save_all=True, append_images=more, **options)
    return name


def by_tifffile(frames, **options):
    tifffile.imwrite("a.tif", frames, photometric="minisblack", **options)
    return "a.tif"


def folder_of(frames, ending):
    Path("raw").mkdir()
    for number, frame in enumerate(frames, start=9):
        Image.fromarray(frame).save(f"raw/f{number}.{ending}")
    return "raw"


WRITERS = {
    "plain": by_pillow,
    "lzw": lambda frames: by_pillow(frames, compression="tiff_lzw"),
    "tiled": lambda frames: by_tifffile(frames, tile=(16, 16), compression="zlib", bigtiff=True),
    "big-endian": lambda frames: by_tifffile(frames, byteorder=">"),
    "imagej, long": lambda frames: by_tifffile(frames, imagej=True, truncate=True, metadata={"axes": "TYX"}),
    "tiff folder": lambda frames: folder_of(frames, "TIFF"),
    "png folder": lambda frames: folder_of(frames, "png"),
}


@pytest.mark.parametrize("top", [200, 60000])
@pytest.mark.parametrize("writer", WRITERS)
def test_pictures_are_read_upright(writer, top):
    frames = scene(5, top=top)
    recording = Recording.open(WRITERS[writer](frames))
    np.testing.assert_array_equal(recording.read(), frames[:, ::-1])
    np.testing.assert_array_equal(recording.select([3]).read(np.s_[2:9, 5:20])[0], frames[3, ::-1][2:9, 5:20])


def test_colour_pictures_need_a_choice_unless_they_are_grey():
    colour = scene(1, top=200, colours=(3,))[0]
    Image.fromarray(colour).save("colour.png")
    Image.fromarray(colour[..., [1, 1, 1]]).save("grey.png")
    deep = scene(2, colours=(3,))
    tifffile.imwrite("deep.tif", np.moveaxis(deep, 3, 1), photometric="rgb", planarconfig="separate")
    for name in ("colour.png[green]", "grey.png"):
        np.testing.assert_array_equal(Recording.open(name).read()[0], colour[::-1, :, 1])
    np.testing.assert_array_equal(Recording.open("deep.tif[blue]").read(), deep[:, ::-1, :, 2])
    with pytest.raises(InputError, match="is in colour"):
        Recording.open("colour.png")


@in_one_folder
@given(kind=st.sampled_from(["ser", "tif", "png"]), place=st.floats(0, 0.99), byte=st.none() | st.integers(0, 255))
def test_a_damaged_file_is_read_or_refused_and_a_cut_one_is_named(kind, place, byte):
    frames = scene()
    name = write_ser(frames) if kind == "ser" else by_pillow(frames[: 1 + 2 * (kind == "tif")], f"a.{kind}")
    content = bytearray(Path(name).read_bytes())
    if byte is None:
        del content[int(place * len(content)) :]
    else:
        content[int(place * 170)] = byte
    Path(name).write_bytes(content)
    try:
        with warnings.catch_warnings(record=True, action="always") as said:
            Recording.open(name).read()
    except InputError as error:
        assert name in str(error)
    else:
        assert byte is not None or "whole ones, which are used" in str(said[0].message)


@pytest.mark.parametrize("stated", [0, 2, 2_000_000])
@pytest.mark.parametrize("times", [[], [START + 0.1 * n for n in range(5)]], ids=["untimed", "timed"])
def test_the_whole_frames_of_a_broken_video_are_used(stated, times):
    content = bytearray(Path(write_ser(scene(5), times=times)).read_bytes())
    struct.pack_into("<i", content, 38, stated)
    Path("a.ser").write_bytes(content)
    with pytest.warns(RestorationWarning, match=f"counts {stated} frames, but it holds 5"):
        recording = Recording.open("a.ser")
    np.testing.assert_array_equal(recording.read(), scene(5)[:, ::-1])
    assert (recording.times is not None) == bool(times)


def test_eight_bits_in_the_high_byte_are_not_taken_for_swapped_bytes():
    frames = 256 * scene(top=200).astype("u2")
    np.testing.assert_array_equal(Recording.open(write_ser(frames)).read(), frames[:, ::-1])


def test_late_frames_of_a_video_without_times_say_that_their_date_is_its_start():
    with pytest.warns(RestorationWarning, match="frame 2 is dated like frame 0"):
        sd_plugin.read_burst(write_ser(scene(4)), frame_range=[2, 4], **OPTICS)


@pytest.mark.parametrize(
    ("offset", "options"),
    [
        (0, {"truncate": True}),
        (0, {"compression": "lzw", "predictor": True}),
        (32768, {"imagej": True, "metadata": {"axes": "TYX", "cf": 0, "c0": -32768.0, "c1": 1.0}}),
    ],
    ids=["one directory", "LZW", "signed"],
)
def test_every_form_of_a_tiff_stack_gives_all_its_counts(offset, options):
    tifffile.imwrite("a.tif", scene(6) + np.uint16(offset), **options)
    np.testing.assert_array_equal(Recording.open("a.tif").read(), scene(6)[:, ::-1])


def test_sixteen_bits_in_colour_are_kept():
    picture = scene(1, colours=(3,))[0]
    Path("a.png").write_bytes(imagecodecs.png_encode(picture))
    tifffile.imwrite("a.tif", picture, compression="lzw")
    for name in ("a.png[green]", "a.tif[green]"):
        np.testing.assert_array_equal(Recording.open(name).read()[0], picture[::-1, :, 1])


@pytest.mark.parametrize(("compression", "rows"), [("zlib", 68), (None, 16000)])
def test_a_tiff_that_claims_more_rows_than_it_holds_is_refused(compression, rows):
    tifffile.imwrite("a.tif", scene(6), compression=compression)
    with tifffile.TiffFile("a.tif", mode="r+b") as file:
        for page in list(file.pages):
            page.tags["ImageLength"].overwrite(rows)
    with pytest.raises(InputError, match="rows, that it does not hold"):
        Recording.open("a.tif")


@pytest.mark.parametrize("start", [b"RIFF\0\1\0\0AVI LIST", b"\0\0\0\x20ftypisom\0\0", b"\xff\xd8\xff\xe0"])
def test_a_compressed_video_is_refused_with_the_command_that_converts_it(start):
    Path("my sun.dat").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=r"ffmpeg .*-i '.*\.dat'.* frames/%05d.png"):
        Recording.open("my sun.dat")


def test_previews_and_earlier_results_in_a_folder_are_not_its_frames():
    frames = scene(12)
    folder_of(frames, "png")
    fits.writeto("raw/restored.fits", frames[0], fits.Header({"SDFORMAT": 1}))
    assert len(Recording.open("raw")) == 12
    Path("raw/restored.fits").unlink()
    fits.writeto("raw/dark.fits", frames[0])
    with pytest.warns(RestorationWarning, match="taken to be dark.fits.*'\\*.png'"):
        Recording.open("raw")
    fits.writeto("raw/dark.fits", scene(40), overwrite=True)
    assert len(Recording.open("raw")) == 40


@pytest.mark.parametrize("kind", ["padding", "pixels", "header"])
def test_a_packed_file_without_end_is_refused(kind):
    header = fits.PrimaryHDU(scene()).header
    header["NAXIS3"] = 900_000 if kind == "pixels" else 3
    start = header.tostring(endcard=kind != "header").encode()
    Path("a.fits.gz").write_bytes(
        gzip.compress(start) + 200 * gzip.compress(2**24 * (b" " if kind == "header" else b"\0"))
    )
    with pytest.raises(InputError, match="goes on for megabytes|would unpack to over 100 times|has no end"):
        Recording.open("a.fits.gz")


def test_a_blank_frame_does_not_hide_the_byte_order():
    frames = scene()
    frames[1] = 0
    np.testing.assert_array_equal(Recording.open(write_ser(frames, order=">")).read(), frames[:, ::-1])


def test_a_mosaic_that_is_marked_as_grey_is_warned_of():
    frames = scene()
    frames[:, ::2, ::2] //= 2
    with pytest.warns(RestorationWarning, match="looks like a colour camera's mosaic"):
        sd_plugin.read_burst(write_ser(frames), **OPTICS)


def test_the_channels_of_an_ome_tiff_are_not_taken_for_frames():
    tifffile.imwrite("a.ome.tif", scene(6).reshape(3, 2, 34, 40), metadata={"axes": "TCYX"})
    with pytest.raises(InputError, match="3 times and 2 channels"):
        Recording.open("a.ome.tif")


def test_many_pictures_beside_a_larger_fits_file_are_not_passed_over_in_silence():
    Path("frames").mkdir()
    for number, frame in enumerate(scene(6, top=200)):
        Image.fromarray(frame).save(f"frames/{number}.png")
    fits.writeto("frames/flat.fits", np.ones((200, 200)))
    with pytest.warns(RestorationWarning, match="taken to be flat.fits"):
        Recording.open("frames")
    fits.setval("frames/flat.fits", "SDFORMAT", value=1)
    assert len(Recording.open("frames")) == 6


def test_a_fits_flat_for_a_video_must_say_which_way_its_rows_run():
    burst = sd_plugin.read_burst(write_ser(scene()), **OPTICS)
    fits.writeto("flat.fits", np.ones((34, 40)))
    with pytest.warns(RestorationWarning, match="upside down"):
        sd_plugin.CalibrateStep(flat="flat.fits")(burst)

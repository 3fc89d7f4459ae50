import gzip
import struct
from pathlib import Path

import anaio
import astropy.units as u
import ccdproc
import numpy as np
import pytest
import sunpy.map
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from astropy.wcs import WCS
from helpers import OPTICS, SMALL, restore_files
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from ndcube import NDCube

import sd_plugin
from sd_plugin import InputError
from sd_plugin.data.times import iso
from sd_plugin.reading.recording import Recording

# Astropy says so when these tests read their own files with it.
pytestmark = pytest.mark.filterwarnings("ignore:'datfix' made the change")


TIMES = [iso(SMALL.start + SMALL.cadence * n) for n in range(SMALL.frames)]


def without(header, *keys):
    return fits.Header([card for card in header.cards if card.keyword not in keys])


def one_frame_files(cube, header, name, timed=True):
    Path("frames").mkdir(exist_ok=True)
    for n, frame in enumerate(cube):
        own = without(header, "CADENCE", "DATE-BEG")
        own.update({"DATE-BEG": TIMES[n]} if timed else {})
        fits.writeto(f"frames/{name(n)}", frame, own)


def folder_against_time_order(cube, header):
    one_frame_files(cube, header, lambda n: f"f{99 - n}.fits")
    Path("frames/notes.txt").write_text("clear sky")
    return {"frames": "frames"}


def glob_in_natural_order(cube, header):
    one_frame_files(cube, header, "f{}.fits".format, timed=False)
    return {"frames": "frames/f*.fits", "start": TIMES[0], "cadence": "40 ms"}


def image_file_collection(cube, header):
    one_frame_files(cube, header, "f{}.fits".format)
    return {"frames": ccdproc.ImageFileCollection("frames")}


def list_of_ccddata(cube, header):
    one_frame_files(cube, header, "f{}.fits".format)
    return {"frames": [CCDData.read(f"frames/f{n}.fits") for n in range(len(cube))]}


def ccddata_cube(cube, header):
    return {"frames": CCDData.read("focus.fits")}


def unsigned_integers(cube, header):
    fits.writeto("saved.fits", np.rint(cube).astype(np.uint16), header)


def scaled_integers(cube, header):
    hdu = fits.PrimaryHDU(cube.astype(float), header)
    hdu.scale("int16", bscale=0.1, bzero=500)
    hdu.writeto("saved.fits")


def floats_with_bzero(cube, header):
    fits.writeto("saved.fits", cube.astype(float) - 32768, header)
    with fits.open("saved.fits", "update", do_not_scale_image_data=True) as hdus:
        hdus[0].header["BZERO"] = 32768


def gzipped(cube, header):
    Path("saved.fits.gz").write_bytes(gzip.compress(Path("focus.fits").read_bytes()))
    return {"frames": "saved.fits.gz"}


def sst_rice_with_time_table(cube, header):
    primary = fits.PrimaryHDU(header=without(header, "CADENCE"))
    primary.header["TAB_HDUS"] = "TABULATIONS;DATE-BEG"
    table = fits.TableHDU.from_columns([fits.Column("DATE-BEG", "A26", array=TIMES)], name="TABULATIONS")
    fits.HDUList([primary, fits.CompImageHDU(np.rint(cube).astype(np.int16)), table]).writeto("saved.fits.fz")
    return {"frames": "saved.fits.fz"}


def solarnet_var_keys(cube, header):
    header = without(header, "CADENCE")
    header["VAR_KEYS"] = "VAR-TIME;DATE-BEG, SEEING;TEMPS,ATMOS_R0[wide]"
    times = fits.table_to_hdu(Table({"DATE-BEG": TIMES}))
    r0 = np.linspace(*SMALL.r0, len(cube)).reshape(1, -1, 1, 1) * 100
    seeing = fits.table_to_hdu(Table({"ATMOS_R0[wide]": r0 * u.cm}))
    times.name, seeing.name, seeing.header["WCSN1"] = "VAR-TIME", "SEEING", "PIXEL-TO-PIXEL"
    fits.HDUList([fits.PrimaryHDU(cube, header), times, seeing]).writeto("saved.fits")
    return {"r0": None}


def extra_axes_in_a_later_hdu(cube, header):
    preview = fits.ImageHDU(np.zeros((8, 8)), name="PREVIEW")
    fits.HDUList([fits.PrimaryHDU(header=header), preview, fits.ImageHDU(cube[None, :, None])]).writeto("saved.fits")


def one_hdu_for_each_frame(cube, header):
    frames = [fits.ImageHDU(frame, fits.Header({"DATE-BEG": time})) for frame, time in zip(cube, TIMES, strict=True)]
    fits.HDUList([fits.PrimaryHDU(header=header), *frames]).writeto("saved.fits")


def chosen_hdu(cube, header):
    fits.HDUList([fits.PrimaryHDU(cube * 0, header), fits.ImageHDU(cube, name="WIDE")]).writeto("saved.fits")
    return {"frames": "saved.fits[wide]"}


def several_cubes(cube, header):
    fits.writeto("b.fits", cube[:5], header)
    header["DATE-BEG"] = TIMES[5]
    fits.writeto("a.fits", cube[5:], header)
    return {"frames": ["a.fits", "b.fits"]}


def ana(cube, header):
    for n, frame in enumerate(cube):
        text = f"Ts={TIMES[n].replace('-', '.').replace('T', ' ')} Te={TIMES[n].replace('T', ' ')}"
        anaio.fzwrite(f"im{99 - n}.{'fz' if n % 2 else 'f0'}", np.rint(frame).astype(np.int16), n % 2, text)
    return {"frames": "im*", **OPTICS}


@pytest.mark.parametrize(
    "save",
    [
        folder_against_time_order, glob_in_natural_order, image_file_collection, list_of_ccddata, ccddata_cube,
        unsigned_integers, scaled_integers, floats_with_bzero, gzipped, sst_rice_with_time_table, solarnet_var_keys,
        extra_axes_in_a_later_hdu, one_hdu_for_each_frame, chosen_hdu, several_cubes, ana,
    ],
)  # fmt: skip
def test_each_way_of_saving_gives_the_clean_burst(folder, burst, save):
    options = {"frames": "saved.fits", "diameter": "1 m", "r0": "r0.csv"} | (save(burst.focus, burst.header()) or {})
    read = sd_plugin.read_burst(**options, defocused="defocused.fits", defocus=1)
    np.testing.assert_allclose(read.data, burst.focus, atol=0.501, rtol=0)  # some forms hold whole numbers
    np.testing.assert_array_equal(read.defocused[0].data, burst.defocused)
    np.testing.assert_allclose(read.times - SMALL.start, SMALL.cadence * np.arange(SMALL.frames), atol=1e-5)
    np.testing.assert_allclose(read.r0.value, burst.r0, rtol=1e-4)
    assert read.optics.cutoff == pytest.approx(SMALL.cutoff())


@pytest.mark.parametrize("kind", ["<f4", ">f4", ">f8", "<i4", ">u2"])
def test_arrays_of_any_type_and_byte_order(kind):
    frames = np.arange(2 * 32 * 32).reshape(2, 32, 32)
    np.testing.assert_array_equal(sd_plugin.read_burst(frames.astype(kind), **OPTICS).data, frames)


def test_masks_and_blank_values_become_lost_pixels(tmp_path):
    frame, mask = np.ones((32, 32), np.int16), np.eye(32, dtype=bool)
    CCDData(frame, unit="adu", mask=mask).write(tmp_path / "masked.fits")
    fits.writeto(tmp_path / "blank.fits", np.where(mask, -99, frame).astype(np.int16), fits.Header({"BLANK": -99}))
    for source in (tmp_path / "masked.fits", tmp_path / "blank.fits", np.ma.array(frame, mask=mask)):
        np.testing.assert_array_equal(np.isnan(Recording.open(source).read()[0]), mask)


def ana_bytes(array, flags=0, kind=0):
    head = struct.pack("<I5B", 0x5555AAAA, flags, 0, 1, kind, 2).ljust(192, b"\0") + struct.pack(
        "<2i", *array.shape[::-1]
    )
    return head.ljust(512, b"\0") + array.tobytes()


def test_ana_bytes_are_unsigned_and_big_endian_is_read(tmp_path):
    values = np.arange(240).reshape(12, 20)
    for content in (ana_bytes(values.astype("u1")), ana_bytes(values.astype(">i4"), 0x80, 2)):
        (tmp_path / "a.f0").write_bytes(content)
        np.testing.assert_array_equal(Recording.open(tmp_path / "a.f0").read()[0], values)


def resized(content, key, value):
    start = content.index(key.ljust(8).encode() + b"=")
    return content[: start + 10] + str(value).rjust(20).encode() + content[start + 30 :]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda good: good[:50_000], "truncated"),
        (lambda good: good[:1000], "truncated"),
        (lambda good: gzip.compress(good)[:50_000], "truncated"),
        (lambda good: gzip.compress(good[:50_000]), "truncated"),
        (lambda good: resized(good, "NAXIS3", 10**9), "promises more"),
        (lambda good: resized(good, "BITPIX", 7), "damaged"),
        (lambda good: b"", "empty"),
        (lambda good: b"\x89PNG\r\n" + good, "neither FITS nor ANA"),
        (lambda good: gzip.compress(b"notes"), "not FITS"),
        (lambda good: ana_bytes(np.ones((64, 64), "u1"))[:2000], "truncated"),
        (lambda good: ana_bytes(np.ones((64, 64), "i4"), 0x81, 2), "big-endian"),
    ],
)
def test_a_damaged_file_is_refused_by_name(folder, damage, cause):
    Path("bad.fits").write_bytes(damage(Path("focus.fits").read_bytes()))
    with pytest.raises(InputError, match=f"bad.fits: .*{cause}"):
        restore_files("bad.fits", output="out.fits")
    assert not list(folder.glob("*out*"))


KNOWN = {"diameter": "1 m", "r0": "12 cm"}


def test_open_fits_files_are_frames(folder, burst):
    with fits.open("focus.fits") as hdus:
        for source in (hdus, hdus[0]):
            np.testing.assert_array_equal(sd_plugin.read_burst(source, **KNOWN).data, burst.focus)


def test_counts_that_wrapped_round_are_read_as_unsigned(tmp_path):
    counts = np.linspace(30_000, 36_000, 32 * 32).reshape(32, 32).astype(np.uint16)
    fits.writeto(tmp_path / "a.fits", counts.view(np.int16))
    with pytest.warns(sd_plugin.RestorationWarning, match="BZERO is missing"):
        np.testing.assert_array_equal(Recording.open(tmp_path / "a.fits").read()[0], counts)


@pytest.mark.filterwarnings("ignore::sunpy.util.SunpyMetadataWarning", "ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda cube, header: (CCDData(frame, unit="DN", meta=header) for frame in cube),
        lambda cube, header: sunpy.map.Map([(frame, header) for frame in cube], sequence=True, sortby=None),
        lambda cube, header: NDCube(cube, wcs=WCS(header).sub([1, 2, 0]), meta=header)[:],
        lambda cube, header: [fits.ImageHDU(frame, header) for frame in cube],
        lambda cube, header: cube * u.DN,
    ],
    ids=["generator", "maps", "NDCube", "HDUs", "quantity"],
)
def test_the_objects_of_other_libraries_are_frames(burst, make):
    read = sd_plugin.read_burst(make(burst.focus, burst.header()), **OPTICS)
    np.testing.assert_array_equal(read.data, burst.focus)
    assert read.unit == u.DN


@given(st.integers(4, 205), st.binary(min_size=1, max_size=4), st.text(max_size=20))
@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_any_damage_to_an_ana_header_gives_a_shape_or_a_refusal(tmp_path, place, damage, time):
    content = bytearray(ana_bytes(np.ones((40, 50), "i2"), kind=1))
    place = place % 12 + 4 if place < 192 else place  # nothing is read between the flags and the sides
    content[place : place + len(damage)], content[256:356] = damage, f"Ts={time}".encode().ljust(100, b"\0")
    (tmp_path / "a.f0").write_bytes(content)
    try:
        assert np.prod(Recording.open(tmp_path / "a.f0").shape) <= 4000
    except InputError as error:
        assert "a.f0" in str(error)

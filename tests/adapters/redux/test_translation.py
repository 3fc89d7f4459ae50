from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sd_plugin import InputError
from sd_plugin.adapters.redux.grammar import counts
from sd_plugin.adapters.redux.translation import translate
from sd_plugin.pipeline.declaration import declare

CFG = """\
object{
  OUTPUT_FILE=out/camA_scan
  channel{
    FILENAME_TEMPLATE=a%03d.fits
  }
}
object{
  OUTPUT_FILE=out/camB_scan_6302_-40
  channel{
    FILENAME_TEMPLATE=b%03d.fits
    INCOMPLETE
    ALIGN_MAP=1,0,0,0,1,0,0,0,1
  }
}
WAVELENGTH=6.3e-7
TELESCOPE_D=0.97
ARCSECPERPIX=0.059
PIXELSIZE=16e-6
IMAGE_NUMS=8,12
NUM_POINTS=32
SIM_X=17,48
SIM_Y=17,48
"""
ROWS, COLUMNS = np.indices((64, 64))


@pytest.fixture(autouse=True)
def frames(empty):
    """Cubes of four frames whose pixels hold their own place: 100 y + x."""
    for name in ("a008", "a012", "b012", "d008", "d012"):
        fits.writeto(f"{name}.fits", (100 * ROWS + COLUMNS) * np.ones((4, 1, 1), np.float32))


def translated(text, **options):
    Path("a.cfg").write_bytes(text if isinstance(text, bytes) else text.encode())
    return translate(Path("a.cfg"), {"r0": "12 cm"} | options)


def job_of(text):
    return declare(translated(text).document, Path.cwd()).job()


def aligned(text):
    job = job_of(text)
    return job.steps[2][1](job.survey().read())


def test_ranges_include_their_ends_and_leading_zeros_are_decimal():
    assert counts("010,2-4,7:8,20:5:30") == [10, 2, 3, 4, 7, 8, 20, 25, 30]


def test_a_state_finds_its_frames_by_number():
    assert job_of(CFG).survey().outline.scans[0].instants.tolist() == [4, 5, 6, 7]
    assert job_of(CFG.replace("INCOMPLETE", "INCOMPLETE\nDISCARD=1,2")).survey().outline.scans[0].instants.tolist() == [
        5
    ]


@pytest.mark.parametrize(
    "text",
    [
        CFG.replace("\n", "\r\n").encode("utf-8-sig"),
        CFG.replace("=", " = ").replace("object{", "object\n{ ; a remark"),
        CFG.replace("6.3e-7", "6.3d-07") + "WAVELENGTH=5e-7\nINCOMPLETE=no\nFAST_QR\nGETSTEP=any\nNF=1.00\n",
    ],
    ids=["Windows", "spaces", "repeats and idle keywords"],
)
def test_other_spellings_mean_the_same(text):
    assert translated(text) == translated(CFG)


@pytest.mark.parametrize(
    ("line", "x", "y"),
    [
        ("ALIGN_MAP=-1,0,63,0,1,2,0,0,1", 63 - COLUMNS, ROWS + 2),
        ("ALIGN_MAP=1,0,0,0,1,0,0.001,0,1", COLUMNS / (1 + 0.001 * COLUMNS), ROWS / (1 + 0.001 * COLUMNS)),
        (
            "ALIGN_MAP_X=1,0,0,0,1,0.001" + ",0" * 10 + "\nALIGN_MAP_Y=0,1,0.002" + ",0" * 13,
            1 + COLUMNS + 0.001 * COLUMNS * ROWS,
            ROWS + 0.002 * ROWS**2,
        ),
        ("ALIGN_CLIP=62,3,4,60", 61 - COLUMNS, ROWS + 3),
        ("ALIGN_CLIP=1,64,1,64\nXOFFSET=x.fits\nYOFFSET=y.fits", COLUMNS + 1.5, ROWS - 0.25),
    ],
    ids=["mirror", "projective", "polynomial", "clip", "offsets"],
)
def test_each_form_of_map_takes_the_reference_to_the_camera(line, x, y):
    for name, hundredths in (("x", 150), ("y", -25)):
        fits.writeto(f"{name}.fits", np.full((64, 64), hundredths, np.int16))
    scan = aligned(CFG.replace("ALIGN_MAP=1,0,0,0,1,0,0,0,1", line)).scans[0]
    np.testing.assert_allclose(scan.data[0, 12:-16, 12:-16], (100 * y + x)[12:-16, 12:-16], atol=0.1)


def test_the_wide_band_is_mapped_too_where_it_is_not_the_reference():
    burst = aligned(CFG.replace("a%03d.fits", "a%03d.fits\nALIGN_MAP=1,0,3,0,1,1,0,0,1"))
    assert np.all((burst.data[0] - burst.scans[0].data[0])[12:-12, 12:-12] == 103)


@pytest.mark.parametrize(("diversity", "radians"), [("3.35 mm", -0.3626), ("0.335cm", -0.3626), ("1.5", 1.5)])
def test_diversity_is_a_focus_shift_or_an_angle(diversity, radians):
    text = CFG.replace("  }\n", f"  }}\nchannel{{\nFILENAME_TEMPLATE=d%03d.fits\nDIVERSITY={diversity}\n}}\n", 1)
    assert job_of(text).survey().outline.defocused[0].defocus.value == pytest.approx(radians, abs=2e-4)


def test_an_object_keeps_its_own_wavelength():
    burst = job_of(CFG.replace("_-40", "_-40\nWAVELENGTH=8.54e-7")).survey().outline
    assert (burst.optics.wavelength.value, burst.scans[0].wavelength.value) == pytest.approx((630, 854))


@pytest.mark.parametrize(("date", "modes"), [("2011-08-04", 37), ("20.08.2011", 37), ("2019-08-04", 84)])
def test_the_adaptive_optics_is_that_of_the_date(date, modes):
    assert job_of(f"{CFG}DATE_OBS={date}").survey().outline.optics.ao_modes == modes


@pytest.mark.parametrize("line", ["NF=3", "PUPIL=pupil.fits", "DATA_TYPE=SHORT", "GET_PSF", "Trace", "NEW_IDEA=1"])
def test_a_keyword_that_is_not_honoured_is_named(line):
    [remark] = translated(CFG + line).remarks
    assert remark.startswith(f"a.cfg: line 23: {line}: is not honoured")


def test_every_fault_is_told_at_once_with_its_line():
    text = CFG.replace("8,12", "8,12,16").replace("0.97", "-1").replace("=32", "=34") + "# a remark\nDISCARD=some\n"
    with pytest.raises(InputError) as refusal:
        translated(text.replace("1,0,0,0,1,0,0,0,1", "0,0,0,0,0,0,0,0,1"))
    assert sorted(int(fault.split()[2][:-1]) for fault in refusal.value.faults) == [4, 12, 16, 20, 23, 24]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("a%03d", "a%s%n", "one field"),
        ("a%03d", "{0.__class__}%03d", r"no such file: .*\{0.__class__\}008"),
        ("camA_scan", "camA_scan # checked", "a comment begins with"),
        ("8,12", "1-99999999999", "past the limit"),
        ("17,48\nSIM_Y", "17,480\nSIM_Y", "outside the frames"),
        ("  }\n}\nWAVE", "WAVE", "never closed"),
        ("SIM_Y", ";" * 2**22, "larger than the limit"),
    ],
    ids=["format", "braces", "comment", "range", "patch", "cut short", "size"],
)
def test_templates_stay_text_and_limits_hold(old, new, cause):
    with pytest.raises(InputError, match=cause):
        translated(CFG.replace(old, new))


KEYS = (
    "DIVERSITY DISCARD ALIGN_MAP ALIGN_CLIP SIM_XY SIM_X NUM_POINTS OUTPUT_FILE FILE_TYPE IMAGE_NUMS GAIN_FILE DATE_OBS"
)
VALUES = st.text("0123456789,-:.e%d/m", max_size=12) | st.text(max_size=5)
LINES = st.sampled_from(["object{", "channel{", "}"]) | st.builds("{}={}".format, st.sampled_from(KEYS.split()), VALUES)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 21), st.booleans(), LINES), min_size=1, max_size=3))
def test_any_damage_gives_a_pipeline_or_a_refusal_that_names_the_file(changes):
    lines = CFG.splitlines()
    for place, replaces, line in changes:
        lines[place : place + replaces] = [line]
    try:
        assert translated("\n".join(lines)).document["steps"][-1]["step"] == "write_redux"
    except InputError as error:
        assert all(fault.startswith("a.cfg: ") for fault in error.faults)


def test_a_trace_is_named_from_a_dot_too_and_lists_its_own_files():
    objects = translated(CFG.replace("A_scan", "A.scan").replace("B_scan", "B.scan") + "TRACE\n").document["steps"][-1][
        "objects"
    ]
    assert Path(objects[1]["trace"]).name == "camA.scan_6302_-40"
    assert [Path(each).name for each in objects[1]["trace_raw"]] == ["a012.fits"]


def test_a_flag_with_an_unknown_value_is_named():
    assert "TRACE=on: turns the flag off" in translated(CFG + "TRACE=on\nINCOMPLETE=no\n").remarks[0]
    assert not translated(CFG + "TRACE=no\n").remarks

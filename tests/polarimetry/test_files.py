"""Calibration files as people save them, and those that are refused."""

import shutil
import struct

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import invoke

import sd_plugin
from sd_plugin import InputError
from sd_plugin.data.times import parse_time
from sd_plugin.steps.polarimetry.files.matrix import read_matrix
from sd_plugin.steps.polarimetry.files.sstred_prefilter import read_prefilter
from sd_plugin.steps.polarimetry.files.turret_log import turret_angles

LOG = "".join(
    f"2025/05/15 {time} {azimuth} 40.0 X 120.0 Y -250.0 -50.0 {tilt} 0.0 0.0\n"
    for time, azimuth, tilt in (("08:59:30", 359.0, 10.0), ("09:00:30", 1.0, 12.0), ("09:30:00", 8.0, 20.0))
)


@pytest.mark.parametrize(
    "text",
    [
        "1 0.5 0 -0.25\n1 0 0.5 0\n",
        "\ufeffI,Q,U,V\r\n1,0.5,0,-0.25\r\n1,0,0.5,0\r\n\r\n",
        "1;0,5;0;-0,25\n1;0;0,5;0",
        "# measured in May\n[[1, 0.5, 0, −0.25],\n [1, 0, 5e-1, 0]]  # two states",
        '"1"\t"0,5"\t"0"\t"-0,25"\n1\t0\t0,5\t0\n',
    ],
)
def test_a_matrix_is_read_however_it_was_saved(text, tmp_path):
    (tmp_path / "m.txt").write_text(text, encoding="utf-8")
    assert read_matrix(tmp_path / "m.txt", 2).tolist() == [[1, 0.5, 0, -0.25], [1, 0, 0.5, 0]]


def test_a_spreadsheet_s_negative_number_in_brackets_is_not_taken_for_a_positive_one(tmp_path):
    (tmp_path / "m.csv").write_text("1,0.5,0,(0.25)\n1,0,0.5,0\n")
    with pytest.raises(InputError, match=r"line 1 has \(0.25\); if that is negative"):
        read_matrix(tmp_path / "m.csv", 2)


def test_the_turrets_angles_pass_north_but_bridge_no_gap(tmp_path):
    (path := tmp_path / "log").write_text(f"# a night\n{LOG}2025/05/15 09:30:30 8.1 4")
    azimuth, elevation, tilt = turret_angles(path, np.array([parse_time("2025-05-15T09:00:00")]))[0]
    assert (azimuth % 360, elevation, tilt) == pytest.approx((0, 40, 11))
    with pytest.raises(InputError, match="no rows around"):
        turret_angles(path, np.array([parse_time("2025-05-15T09:10:00")]))


def idl_save(fields):
    """A file with the structure PRF, whose fields are arrays of doubles."""

    def ints(*values):
        return struct.pack(f">{len(values)}i", *values)

    def text(word):
        return ints(len(word)) + word.encode() + bytes(-len(word) % 4)

    def array(count):
        return ints(8, 0, 8 * count, count, 1, 0, 0, 8, count, *[1] * 7)

    body = text("PRF") + ints(8, 36) + array(1) + ints(9) + text("") + ints(0, len(fields), 0)
    body += ints(0, 5, 4) * len(fields) + b"".join(map(text, fields))
    body += b"".join(array(len(each)) for each in fields.values()) + ints(7)
    body += b"".join(np.array(each, ">f8").tobytes() for each in fields.values())
    return b"SR\0\4" + ints(2, 20 + len(body), 0, 0) + body + ints(6, 0, 0, 0)


def test_sstreds_prefilter_is_read(tmp_path):
    fields = {"WAV": [6172.8, 6173.6], "PREF": [2e10, 4e10], "FITPARS": [1, -0.3, 0], "XPOSURE": [0.02]}
    (path := tmp_path / "prefilter.idlsave").write_bytes(idl_save(fields))
    rates, offset = read_prefilter(path, np.array([617.28, 617.32]))
    assert (*rates, offset) == pytest.approx((1e12, 1.5e12, -0.03))
    with pytest.raises(InputError, match="was fitted from 617.280"):
        read_prefilter(path, np.array([630.2]))


def test_a_stored_scan_takes_sstreds_prefilter(restored_scan, tmp_path):
    fields = {"WAV": [4999, 5001], "PREF": [2e10, 2e10], "FITPARS": [1, 0.1], "XPOSURE": [2e-5]}
    (path := tmp_path / "prefilter.idlsave").write_bytes(idl_save(fields))
    before, after = (
        each.scans["camera1"] for each in (restored_scan, sd_plugin.PrefilterStep(prefilter=path)(restored_scan))
    )
    assert after.data == pytest.approx(before.data / 1e10, rel=1e-5)
    assert after.uncertainty.array == pytest.approx(before.uncertainty.array / 1e10, rel=1e-5)
    assert (after.wavelengths - before.wavelengths).value == pytest.approx(-0.01)


def test_the_command_reports_the_polcal_and_refuses_other_frames(observed, empty, caplog):
    frames = shutil.copytree(observed / "camera1-polcal", "frames")
    shutil.copy(observed / "camera1-dark.fits", "dark.fits")
    with caplog.at_level("INFO", "sd_plugin"):
        invoke(f"polcal {frames} --dark dark.fits -o p.fits")
    assert "Q 0.500, U 0.500, V 0.500; retardance 87.00 deg, polariser off by 1.50" in caplog.text
    assert fits.getdata("p.fits").shape == (96, 104, 16)
    with pytest.raises(InputError, match="has 4 pairs of angles"):
        sd_plugin.polcal("frames/*_qw000_*", dark="dark.fits")
    with pytest.raises(InputError, match="neither LPSTATE"):
        sd_plugin.polcal(observed / "camera1-flats", dark="dark.fits")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"modulation": "camera1-polcal.fits"}, "has 1 entries, but the scan has 2 cameras"),
        ({"modulation": ["camera1-polcal.fits"] * 2}, "does not suit the flats"),
        ({"modulation": ["camera2-polcal.fits", "camera1-polcal.fits"]}, "does not suit the flats"),
        ({"modulation": ["telescope.txt"] * 2}, "cannot tell I, Q, U and V apart"),
        ({"modulation": ["truth.fits"] * 2}, "rows x columns x 16"),
        ({"modulation": None}, "needs either --modulation"),
        ({"telescope_matrix": "r0.csv"}, "line 1 is not a row of numbers"),
        ({"telescope_matrix": None, "turret_log": "r0.csv"}, "is not a turret's log"),
        ({"atlas": "truth.fits"}, "is not an atlas"),
        ({"prefilter": ["atlas.fits"] * 2, "atlas": None}, "is not SSTRED's fit"),
        (
            {"scan_flat": ["camera1-flats/6173_+0_lc0.fits", "camera2-flats/6173_+0_lc0.fits"]},
            "a flat and a wavelength",
        ),
        ({"continuum": [8]}, "tunings are 0 to 7"),
    ],
)
@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_calibration_that_does_not_belong_is_refused(refusal, changes, words):
    assert words in refusal(**changes)


@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_matrices_of_flat_fielded_frames_need_a_flat_for_each_state(refusal, tmp_path):
    fits.HDUList([fits.PrimaryHDU(fits.getdata("camera1-polcal.fits")), fits.ImageHDU([1], name="PF")]).writeto(
        tmp_path / "p.fits"
    )
    shared = ["camera1-flats/*lc0.fits", "camera2-flats/*lc0.fits"]
    assert "has PF 1" in refusal(modulation=[tmp_path / "p.fits"] * 2, scan_flat=shared)


def test_an_atlas_without_the_line_is_refused(refusal, tmp_path):
    atlas = Table.read("atlas.fits")
    atlas["INTENSITY"] = atlas["INTENSITY"].quantity[0]
    atlas.write(tmp_path / "flat.ecsv")
    assert "misses the atlas" in refusal(atlas=tmp_path / "flat.ecsv")
    atlas[:500].write(tmp_path / "short.fits")
    assert "does not cover" in refusal(atlas=tmp_path / "short.fits")

import os
import shutil

import numpy as np
import pytest
from helpers import ROOT

import sd_plugin

pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning", "ignore::sunpy.util.SunpyMetadataWarning"
)


def test_files_of_format_1_still_open(tmp_path):
    """The files in stored/ were written by version 0.1.0, and must never be renewed."""
    shutil.copytree(ROOT / "tests" / "stored", tmp_path, dirs_exist_ok=True)
    os.utime(tmp_path / "raw" / "scan.fits", (1.7e9, 1.7e9))
    before = (tmp_path / "restored" / "scan.fits").read_bytes()
    assert list(sd_plugin.Pipeline.from_file(tmp_path / "night.yaml").run()["status"]) == ["ok"]
    assert (tmp_path / "restored" / "scan.fits").read_bytes() == before
    image = sd_plugin.RestoredImage.from_file(tmp_path / "restored" / "scan.fits")
    assert image.meta["SDFORMAT"] == 1
    assert (len(image.frames), len(image.patches), image.wavefronts.shape, image.raw.shape) == (
        3,
        1,
        (1, 3, 9),
        (32, 32),
    )
    assert "POWER" in image.power.colnames


def test_a_burst_whose_times_version_0_1_0_misread_stays_done_with_a_warning(tmp_path):
    """Its header is in TAI, which that version took for UTC, and so it looked up the wrong r0."""
    shutil.copytree(ROOT / "tests" / "stored" / "misread", tmp_path, dirs_exist_ok=True)
    os.utime(tmp_path / "raw" / "scan.fits", (1.7e9, 1.7e9))
    night, output = sd_plugin.Pipeline.from_file(tmp_path / "night.yaml"), tmp_path / "restored" / "scan.fits"
    before = output.read_bytes()
    with pytest.warns(
        sd_plugin.RestorationWarning, match="is kept, but this version reads its times and r0 differently"
    ):
        assert [tuple(row) for row in night.run()["status", "r0"]] == [("ok", 0.22)]
    assert output.read_bytes() == before
    assert list(night.run(overwrite=True, workers=1)["r0"]) == [0.18]


def test_a_night_of_version_0_3_0_is_done_in_a_copy_without_its_dates(tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "copied", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    before = (tmp_path / "restored" / "a.fits").read_bytes()
    assert list(sd_plugin.Pipeline.from_file(tmp_path / "night.yaml").run()["status"]) == ["ok"]
    assert (tmp_path / "restored" / "a.fits").read_bytes() == before
    cube = sd_plugin.RestoredScan.from_file(tmp_path / "restored" / "a.line.fits")
    assert cube.data.shape == cube.uncertainty.array.shape == (2, 2, 32, 32)
    assert cube.residual_psf(1, 1).sum() == pytest.approx(1, abs=1e-3)


def test_a_cube_of_format_1_still_opens():
    """It was written by version 0.2.0."""
    cube = sd_plugin.RestoredScan.from_file(ROOT / "tests" / "stored" / "cube.fits")
    assert (cube.meta["SDCUBE"], cube.data.shape, cube.states["STATE"][3]) == (1, (2, 2, 32, 32), "5000_+120_lc1")
    assert list(cube.states["LEVEL"]) == pytest.approx(cube.data.mean(axis=(2, 3)).ravel(), rel=1e-5)
    assert 1e10 * cube.wcs.pixel_to_world_values(0, 0, 0, 1)[3] == pytest.approx(5000.12, abs=1e-6)


def test_a_series_of_format_1_still_opens():
    series = sd_plugin.RestoredSeries.from_file(ROOT / "tests" / "stored" / "series.fits")
    assert (series.meta["SDSERIES"], series.data.shape) == (1, (3, 32, 32))
    assert list(series.times - series.times[0]) == [0, 20, 40]
    assert series.wcs.pixel_to_world_values(0, 0, 2)[2] == pytest.approx(8.5 * 3600 + 40)
    assert list(series.table["X_SHIFT"]) == pytest.approx([0, 1, 2], abs=0.05)


def test_a_night_of_version_0_4_0_without_r0_is_done(tmp_path):
    shutil.copytree(ROOT / "tests" / "stored" / "without_r0", tmp_path, dirs_exist_ok=True)
    output = tmp_path / "restored" / "a.fits"
    before = output.read_bytes()
    assert [tuple(row) for row in sd_plugin.Pipeline.from_file(tmp_path / "night.yaml").run()["status", "r0"]] == [
        ("ok", 0.122)
    ]
    assert output.read_bytes() == before
    image = sd_plugin.RestoredImage.from_file(output)
    assert image.tables["SKY"]["VALUE"][0] == pytest.approx(image.meta["SDR0SEEN"], abs=1e-5)
    assert len(image.tables["RINGS"]) == 5


def test_a_series_of_version_0_4_0_has_its_warp_and_its_noise():
    series = sd_plugin.RestoredSeries.from_file(ROOT / "tests" / "stored" / "warped_series.fits")
    assert series.data.shape == series.uncertainty.array.shape == series.mask.shape == (3, 24, 32)
    assert series.maps["WARP"].shape == (3, 2, 3, 4)
    assert series.uncertainty.array.mean() == pytest.approx(4.288, abs=1e-3)


def test_a_stokes_cube_of_format_1_still_opens():
    """It was written by version 0.4.0."""
    cube = sd_plugin.StokesCube.from_file(ROOT / "tests" / "stored" / "stokes.fits")
    assert (cube.meta["SDSTOKES"], cube.parameters, cube.unit) == (1, "IQUV", "W m-2 Hz-1 sr-1")
    assert cube.data.shape == cube.uncertainty.array.shape == (2, 4, 7, 8, 12)
    assert cube.wavelengths[-1].to_value("nm") == pytest.approx(617.384, abs=1e-4)
    assert np.diff(cube.tuning_times, axis=0) == pytest.approx(20)
    shifts = cube.pixel_wavelengths(1) - cube.wavelengths[:, None, None]
    assert np.abs(shifts).max().to_value("pm") == pytest.approx(1.28, abs=0.01)
    assert cube.tables["CROSSTALK"]["I_TO_Q"][0] == pytest.approx(0.00352, abs=1e-5)

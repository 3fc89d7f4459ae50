import os
import shutil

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

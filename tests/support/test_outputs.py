import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import restore_files

from sd_plugin import InputError
from sd_plugin.support.files.outputs import write_fits

pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning", "ignore::sunpy.util.SunpyMetadataWarning"
)


def test_an_existing_file_is_replaced_only_if_asked(folder):
    Path("out.fits").write_text("precious")
    with pytest.raises(InputError, match="out.fits: exists"):
        restore_files(output="out.fits")
    assert Path("out.fits").read_text() == "precious"
    shutil.copy("focus.fits", "core.fits.fz")
    restore_files(output="out.fits", overwrite=True, tail="mean", linked="core.fits.fz")
    assert fits.getdata("out.fits").shape == fits.getdata("out.core.fits").shape


def test_a_full_disk_leaves_the_old_file_and_no_draft(folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("out.fits").write_text("precious")
    before = set(folder.iterdir())
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="out.fits: cannot be written: No space"):
        restore_files(output="out.fits", overwrite=True, tail="mean")
    assert Path("out.fits").read_text() == "precious"
    assert set(folder.iterdir()) == before


def test_the_r0_log_is_never_overwritten(folder):
    shutil.copy("r0.csv", "log")
    with pytest.raises(InputError, match="is an input"):
        restore_files(r0="log", output="log", overwrite=True)
    assert Path("log").read_text() == Path("r0.csv").read_text()


@pytest.mark.parametrize("name", ["cube.fits", "cube.fits.gz"])
def test_a_large_cube_is_streamed_with_true_checksums(tmp_path, name):
    cube = np.random.default_rng(0).standard_normal((17, 500, 501), np.float32)
    write_fits(tmp_path / name, fits.HDUList([fits.PrimaryHDU(cube), fits.ImageHDU(cube[0], name="FIRST")]))
    with fits.open(tmp_path / name, checksum=True) as hdus:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1), (1, 1)]
        np.testing.assert_array_equal(hdus[0].data, cube)
        np.testing.assert_array_equal(hdus["FIRST"].data, cube[0])

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS
from helpers import SCAN, restore_quickly
from ndcube import NDCube

import sd_plugin
from sd_plugin import RestorationWarning, RestoredScan, Step

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")


def test_ndcube_opens_the_cube_and_slices_it_by_wavelength(restored_scan, tmp_path):
    restored_scan.write(tmp_path / "out.fits")
    with fits.open(tmp_path / "out.camera1.fits") as hdus:
        hdus.verify("exception")
        cube = NDCube(hdus[0].data, wcs=WCS(hdus[0].header, hdus))
        assert (cube.shape, hdus[0].header["BITPIX"]) == ((3, 2, 128, 128), -32)
        assert cube.axis_world_coords("em.wl")[0].to_value(u.AA) == pytest.approx([4999.88, 5000, 5000.12], abs=1e-6)
        core = cube.crop_by_values([None, None, None, 5000 * u.AA])
        np.testing.assert_array_equal(core.data, restored_scan.scans["camera1"].data[1])
        np.testing.assert_allclose(
            cube.wcs.pixel_to_world_values(3, 4, 0, 0)[:2], restored_scan.wcs.pixel_to_world_values(3, 4)
        )


def test_the_table_describes_each_plane_and_is_read_back(scan, restored_scan, tmp_path):
    restored_scan.scans["camera1"].write(tmp_path / "cube.fits")
    back = RestoredScan.from_file(tmp_path / "cube.fits")
    np.testing.assert_array_equal(back.data, restored_scan.scans["camera1"].data)
    row, plane = back.states[3], back.data[1, 1]
    assert tuple(row["STATE", "TUNING", "POLARISATION", "FRAMES"]) == ("5000_+0_lc1", 1, 1, 6)
    assert row["R0"] == pytest.approx(scan.r0[13:24:2].mean())
    assert row["TIME"].startswith(f"2025-05-15T09:00:{18 * SCAN.cadence:05.2f}")
    assert row["CONTRAST"] == pytest.approx(plane.std() / plane.mean(), rel=1e-4)


def test_a_missing_plane_is_nan_and_uneven_tunings_keep_their_wavelengths(scan):
    states = scan.options()["scan"]["camera1"]
    for state in states[4:]:
        state.meta["STATE"] = state.meta["STATE"].replace("+120", "+700")
    with pytest.warns(RestorationWarning, match="no frames of 5000_-120_lc1"):
        cube = restore_quickly(scan, scan={"line": states[:1] + states[2:]}).scans["line"]
    assert np.isnan(cube.data).any(axis=(2, 3)).tolist() == [[False, True], [False, False], [False, False]]
    assert 1e10 * cube.wcs.pixel_to_world_values(0, 0, 0, [0, 1, 2])[3] == pytest.approx(
        [4999.88, 5000, 5000.7], abs=1e-6
    )


def test_another_step_can_change_the_states_before_and_after_the_restoration(scan, restored_scan):
    class Double(Step):
        def process(self, data):
            if isinstance(data, sd_plugin.Burst):
                return data.replace(scans=tuple(replace(each, data=2 * each.data) for each in data.scans))
            return data.replace(scans={name: each.replace(data=2 * each.data) for name, each in data.scans.items()})

    steps = [Double(), {"step": "kl_basis", "modes": 36}, {"step": "sd_tail", "tail": "mean"}, "mfbd_restore", Double()]
    cube = sd_plugin.Pipeline(steps).run(sd_plugin.read_burst(**scan.options()), workers=1).scans["camera1"]
    assert cube.data.mean() == pytest.approx(4 * restored_scan.scans["camera1"].data.mean(), rel=0.002)


def test_each_pixel_has_its_noise_in_memory_in_slices_and_in_the_file(scan, tmp_path):
    """One side of the narrow-band camera is made noisier. Two draws of that differ by the noise alone."""

    def noisy(seed):
        rng = np.random.default_rng(seed)
        rms = np.where(np.arange(128) < 64, 8, 24)
        states = scan.options()["scan"]["camera1"]
        states = [NDData(each.data + rms * rng.standard_normal(each.data.shape), meta=each.meta) for each in states]
        return restore_quickly(scan, scan={"line": states}, patch=48).scans["line"]

    cube, other = noisy(0), noisy(1)
    for side in (np.s_[..., 8:-8, 8:32], np.s_[..., 8:-8, 96:-8]):
        seen = (cube.data - other.data)[side].std() / np.sqrt(2)
        assert np.sqrt(np.mean(cube[side].uncertainty.array ** 2)) == pytest.approx(seen, rel=0.15)
    cube.with_planes(lambda plane: 2 * plane, noise_gain=2).write(tmp_path / "cube.fits")
    back = RestoredScan.from_file(tmp_path / "cube.fits")
    np.testing.assert_allclose(back.uncertainty.array, 2 * cube.uncertainty.array)

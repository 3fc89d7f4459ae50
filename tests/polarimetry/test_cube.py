"""From raw frames to a Stokes cube that other programs read."""

import pickle
import shutil
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import invoke
from matplotlib import pyplot
from ndcube import NDCube
from scipy.ndimage import gaussian_filter

import sd_plugin
from sd_plugin import RestorationWarning, StokesCube
from sd_plugin.report.page import write_report
from sd_plugin.report.summary import Entry
from sd_plugin.simulate.polarimeter import TELESCOPE

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

INNER = np.s_[..., 16:-16, 16:-16]


def mueller(found, true):
    """What turns the true Stokes parameters into those that were found."""
    found, true = (gaussian_filter(each, 2, axes=(2, 3))[INNER].reshape(4, -1).T for each in (found, true))
    return np.linalg.lstsq(true.astype(float), found)[0].T


def test_the_suns_stokes_parameters_come_back_in_si_units(cube, simulated):
    matrix = mueller(cube.data[0], simulated.stokes_truth())
    assert cube.unit == u.Unit("W m-2 Hz-1 sr-1")
    assert matrix[:, 0] == pytest.approx([1, 0, 0, 0], abs=0.002)
    assert matrix[1:, 1:] == pytest.approx(np.eye(3), abs=0.06)
    assert list(cube.tables["CROSSTALK"][0]["I_TO_Q", "I_TO_U", "I_TO_V"]) == pytest.approx(
        [3e-3, -2e-3, 4e-3], abs=4e-4
    )


def test_each_pixel_has_its_true_wavelengths(cube, simulated):
    line = simulated.setup.line
    due = 6173.34 + np.reshape(line.offsets(), (-1, 1, 1)) / 1000 + line.cavity(cube.data.shape[-2:], 0.059)
    assert cube.pixel_wavelengths().to_value(u.AA) == pytest.approx(due, abs=6e-4)
    assert cube.meta["SDFILTER"] == pytest.approx(0.0055, rel=0.03)


def test_the_stated_errors_are_the_scatter_in_the_continuum(cube):
    deviations = (cube.data / cube.uncertainty.array)[0, 1:, -1][INNER]
    assert deviations.std(axis=(1, 2)) == pytest.approx(1, abs=0.15)
    assert np.diag(cube.tables["TUNINGS"]["CORRELATION"][-1]) == pytest.approx(1)


def test_astropy_ndcube_and_ispy_read_it(cube, observed):
    with warnings.catch_warnings(action="ignore"):
        from ISPy.io import solarnet

    path = observed / "out.stokes.fits"
    with fits.open(path, checksum=True) as hdus:
        whole = NDCube(hdus[0].data, wcs=WCS(hdus[0].header, hdus))
        corner = whole.wcs.low_level_wcs.pixel_to_world_values(0, 0, 2, 3, 0)
        assert hdus["WCSDVARR"].shape == (1, 1, 1, 96, 104)
    assert whole.array_axis_physical_types[1] == ("phys.polarization.stokes",)
    assert corner[2] * whole.wcs.wcs.cunit[2].to(u.nm) == pytest.approx(cube.wavelengths[2].value, abs=1e-7)
    assert corner[4] == pytest.approx(9 * 3600 + 19.5 * 0.04, abs=0.01)
    assert solarnet.get_wav(str(path)) == pytest.approx(cube.wavelengths.value)
    assert np.array_equal(solarnet.read(str(path)), cube.data)


def test_a_slice_is_a_cube_with_its_own_coordinates_and_map(cube, tmp_path):
    pickle.loads(pickle.dumps(cube))[0, 3, 2:5, 10:50, 20:].write(tmp_path / "part.fits")
    part = StokesCube.from_file(tmp_path / "part.fits")
    assert part.parameters == "V"
    assert np.array_equal(part.pixel_wavelengths(), cube.pixel_wavelengths()[2:5, 10:50, 20:])
    assert np.array_equal(part.uncertainty.array[0, 0], cube.uncertainty.array[0, 3, 2:5, 10:50, 20:])
    here, there = part.wcs.pixel_to_world_values(0, 0, 0, 0, 0), cube.wcs.pixel_to_world_values(20, 10, 2, 3, 0)
    assert np.array(here) == pytest.approx(np.array(there), rel=1e-9, abs=1e-9)
    assert part.plot().axes[0].get_title().startswith("V at 617.3")
    pyplot.close()


def test_the_report_has_the_cube_and_its_crosstalk(observed, tmp_path, undrawn):
    write_report([Entry("scan", observed / "out.fits")], tmp_path / "page.html")
    assert "that from I" in (tmp_path / "page.html").read_text()


def test_in_a_series_the_cavity_map_moves_with_the_image(cube, observed, empty):
    for number, shift in enumerate((0, 5)):
        for part in ("", ".stokes"):
            with fits.open(observed / f"out{part}.fits") as hdus:
                for key in ("DATE-BEG", "DATE-AVG", "DATE-END", "DATE-OBS"):
                    hdus[0].header[key] = hdus[0].header[key].replace("09:00", f"09:0{number}")
                hdus[0].data = np.roll(hdus[0].data, shift, axis=-1)
                hdus.writeto(f"{number}{part}.fits")
    assert not invoke("series 0.fits 1.fits -o s.fits --workers 1").exit_code
    series = StokesCube.from_file("s.stokes.fits")
    assert series.data.shape == (2, *cube.data.shape[1:])
    assert series.data[1][INNER] == pytest.approx(cube.data[0][INNER], abs=4e-10)
    moved = np.roll(cube.maps["CAVITY"][0], -5, axis=-1)
    assert series.maps["CAVITY"][1][INNER] == pytest.approx(moved[INNER], abs=2e-5)


def test_a_crop_with_plain_matrices_and_a_lost_state(calibrate, simulated, tmp_path):
    cameras = [shutil.copytree(name, tmp_path / name) for name in ("camera1", "camera2")]
    for lost in (cameras[0] / "6173_-140_lc1.fits", *(each / "6173_+0_lc2.fits" for each in cameras)):
        lost.unlink()
    matrices = [simulated.setup.line.matrix(camera) for camera in (0, 1)]
    with pytest.warns(RestorationWarning) as said:
        image = calibrate(scan=cameras, modulation=matrices, telescope_matrix=None, crop=[8, 104, 0, 96])
    assert all(any(words in str(each.message) for each in said) for words in ("is not undone", "Q, U and V are NaN"))
    found = image.parts["stokes"].data[0]
    assert np.isnan(found[1:, 3]).all()
    assert np.isfinite(found[0]).all()
    whole = [0, 1, 2, 4, 5, 6, 7]
    matrix = mueller(found[:, whole], simulated.stokes_truth()[:, whole, :, 8:])
    assert matrix[1:, 3] == pytest.approx(TELESCOPE[1:, 3] / TELESCOPE[0, 0], abs=0.06)


def test_matrices_of_flat_fielded_frames_give_the_same_cube(calibrate, cube, simulated, tmp_path):
    paths = [tmp_path / f"{number}.fits" for number in (0, 1)]
    for number, path in enumerate(paths):
        matrices = np.tile(simulated.setup.line.matrix(number).ravel(), (96, 104, 1))
        matrices[40, 50] = np.nan
        fits.HDUList([fits.PrimaryHDU(matrices), fits.ImageHDU(np.array([1]), name="PF")]).writeto(path)
    found = calibrate(modulation=paths).parts["stokes"].data
    assert found[INNER] == pytest.approx(cube.data[INNER], abs=2e-11)


def test_another_packages_step_keeps_its_name(empty):
    source = (
        'from sd_plugin import Step\nclass DemodulateStep(Step):\n    """Mine."""\n    def process(self, data): ...\n'
    )
    (empty / "mine.py").write_text(source)
    assert "demodulate (DemodulateStep): Mine." in invoke("steps --plugin mine.py").output
    assert sd_plugin.get_step("sd_plugin.demodulate") is sd_plugin.DemodulateStep

import json
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from demodulation import DemodulateStep, StokesCube

import sd_plugin

# The simulator modulates one signal by 1, -1, 0.5 and -0.5, and the second camera sees the opposite. Here it is V.
FIRST = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [1, 0.6, 0.6, 0.5], [1, 0.6, -0.6, -0.5]])
SECOND = FIRST * [1, -1, -1, -1]


def command(*arguments, cwd):
    return subprocess.run([sys.executable, "-m", "sd_plugin", *arguments], cwd=cwd, capture_output=True, text=True)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A night of one simulated scan with two cameras, restored and demodulated."""
    folder = tmp_path_factory.mktemp("night")
    options = "--size 96 --frames 64 --r0 20cm --tunings 2 --scan-cameras 2"
    assert command("simulate", "-o", "raw/scan", *options.split(), cwd=folder).returncode == 0
    np.savetxt(folder / "first.txt", FIRST)
    np.savetxt(folder / "second.txt", SECOND)
    cameras = ["{burst}/camera1", "{burst}/camera2"]
    pipeline = {
        "bursts": "raw/*",
        "input": {
            "files": "{burst}/focus.fits",
            "defocused": {"files": "{burst}/defocused.fits", "defocus": 1},
            "scan": cameras,
            "diameter": "1 m",
            "r0": "{burst}/r0.csv",
        },
        "steps": [
            {
                "step": "calibrate",
                "scan_dark": [f"{camera}-dark.fits" for camera in cameras],
                "scan_flat": [f"{camera}-flats" for camera in cameras],
            },
            *["align_channels", "kl_basis", "sd_tail", "mfbd_restore"],
            {"step": "plain_demodulate", "modulation": ["first.txt", "second.txt"]},
        ],
        "output": "restored/{name}.fits",
    }
    (folder / "night.yaml").write_text(json.dumps(pipeline))
    done = command("run", "night.yaml", "--workers", "1", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder


def image_of(night, signal, matrices, rng):
    """The night's image, with scans that show these Stokes parameters and the noise that they state."""
    scans = {}
    for number, matrix in enumerate(matrices, start=1):
        scan = sd_plugin.RestoredScan.from_file(night / f"restored/scan.camera{number}.fits")
        noise = scan.uncertainty.array * rng.standard_normal(scan.data.shape)
        scans[f"camera{number}"] = scan.replace(data=np.einsum("ps,tsyx->tpyx", matrix, signal) + noise)
    return sd_plugin.RestoredImage.from_file(night / "restored/scan.fits").replace(scans=scans)


def test_a_night_recovers_the_simulated_signal(night):
    states = fits.getdata(night / "raw/scan/truth.camera1.fits")[..., 16:-16, 16:-16]
    truth = ((states[:, 0] - states[:, 1]) / (states[:, 0] + states[:, 1])).mean(axis=0)
    stokes = StokesCube.from_file(night / "restored/scan.stokes.fits").data[..., 16:-16, 16:-16]
    fractions = (stokes[:, 1:] / stokes[:, :1]).mean(axis=0)
    slopes = np.sum(fractions * truth, axis=(1, 2)) / np.sum(truth**2)
    assert slopes == pytest.approx([0, 0, 1], abs=0.3)


def test_the_file_has_a_true_stokes_axis_and_a_record_of_the_step(night):
    with fits.open(night / "restored/scan.stokes.fits", checksum=True) as hdus:
        header = hdus[0].header
        axis = WCS(header, hdus).sub([3])
    assert list(axis.pixel_to_world(np.arange(4)).symbol) == list("IQUV")
    assert "DEMODULATION" in header["PRSTEP*"].values()


def test_a_night_is_done_only_with_its_stokes_cube(night):
    assert "already done" in command("run", "night.yaml", "--dry-run", cwd=night).stdout
    cube = night / "restored/scan.stokes.fits"
    aside = cube.rename(night / "aside.fits")
    said = command("run", "night.yaml", "--dry-run", cwd=night).stdout
    aside.rename(cube)
    assert "already done" not in said


@pytest.mark.parametrize("cameras", [1, 2])
def test_all_four_parameters_come_back_with_the_stated_errors(night, cameras):
    rng = np.random.default_rng(0)
    signal = rng.normal(0, 100, (2, 4, 96, 96))
    image = image_of(night, signal, [FIRST, SECOND][:cameras], rng)
    step = DemodulateStep(modulation=[night / "first.txt", night / "second.txt"][:cameras])
    cube = step.run(image).parts["stokes"]
    deviations = (cube.data - signal) / cube.uncertainty.array
    assert deviations.std(axis=(2, 3)) == pytest.approx(np.ones((2, 4)), abs=0.03)
    assert cube[1, 3].plane_name((0, 0)).endswith("V")


def test_matrices_that_do_not_fit_are_refused(night, tmp_path):
    image = image_of(night, np.zeros((2, 4, 96, 96)), [FIRST], np.random.default_rng(0))
    for matrix, cause in [(FIRST[:3], "a row of four numbers"), (FIRST * [1, 1, 0, 1], "cannot tell")]:
        np.savetxt(tmp_path / "matrix.txt", matrix)
        with pytest.raises(sd_plugin.InputError, match=cause):
            DemodulateStep(modulation=tmp_path / "matrix.txt").run(image)

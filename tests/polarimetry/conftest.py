import contextlib
import warnings
from dataclasses import replace

import pytest
from helpers import SMALL

import sd_plugin
from sd_plugin.simulate.polarimeter import Polarimeter

POLARIMETER = replace(
    SMALL,
    shape=(96, 104),
    frames=64,
    r0=(0.2, 0.2),
    wavelength=617.3e-9,
    pixel=0.059,
    noise=0.002,
    line=Polarimeter(8, cameras=2),
)
CAMERAS = ["camera1", "camera2"]
OPTIONS = {
    "defocused": "defocused.fits",
    "defocus": 1,
    "diameter": "1 m",
    "r0": "r0.csv",
    "scan": CAMERAS,
    "dark": "wide-dark.fits",
    "flat": "wide-flat.fits",
    "defocused_dark": "wide-dark.fits",
    "defocused_flat": "wide-flat.fits",
    "scan_dark": [f"{name}-dark.fits" for name in CAMERAS],
    "scan_flat": [f"{name}-flats" for name in CAMERAS],
    "tail": "mean",
    "modes": 36,
    "patch": 96,
    "workers": 1,
}
CALIBRATION = {
    "cavity": "fit",
    "prefilter": "fit",
    "atlas": "atlas.fits",
    "modulation": [f"{name}-polcal.fits" for name in CAMERAS],
    "telescope_matrix": "telescope.txt",
}


@pytest.fixture(scope="package")
def simulated():
    return POLARIMETER.run()


@pytest.fixture(scope="package")
def observed(simulated, tmp_path_factory):
    """The folder of a simulated scan, with its polcal files and its result."""
    folder = tmp_path_factory.mktemp("polarimeter")
    simulated.write(folder)
    with contextlib.chdir(folder), warnings.catch_warnings(action="error", category=sd_plugin.RestorationWarning):
        for name in CAMERAS:
            sd_plugin.polcal(f"{name}-polcal", dark=f"{name}-dark.fits", output=f"{name}-polcal.fits")
        sd_plugin.restore("focus.fits", output="out.fits", **OPTIONS | CALIBRATION)
    return folder


@pytest.fixture
def calibrate(observed, monkeypatch):
    """Restores and calibrates that scan with other options."""
    monkeypatch.chdir(observed)
    return lambda **changes: sd_plugin.restore("focus.fits", **OPTIONS | CALIBRATION | changes)


@pytest.fixture
def refusal(calibrate, monkeypatch):
    """Why that is refused, which must be before anything is restored."""
    monkeypatch.setattr(sd_plugin.MFBDRestoreStep, "process", lambda *_: pytest.fail("it was not refused in time"))

    def refusal(**changes):
        with pytest.raises(sd_plugin.InputError) as caught:
            calibrate(**changes)
        return str(caught.value)

    return refusal


@pytest.fixture(scope="package")
def cube(observed):
    return sd_plugin.StokesCube.from_file(observed / "out.stokes.fits")

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, SMALL, restore_quickly
from scipy import signal

from sd_plugin import InputError, RestoredImage, RestoredScan
from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.simulate.score import aligned_truth


def gain(image, truth, low, high):
    """Of the image against its truth, between two frequencies in cycles per pixel."""
    truth = aligned_truth(image, truth, 16)
    window = np.outer(*(signal.windows.tukey(side, 0.5) for side in image.shape))
    found, true = (np.fft.rfft2((each - each.mean()) * window) for each in (image, truth))
    ring = (radial_frequency(image.shape) > low) & (radial_frequency(image.shape) < high)
    return np.sum((found * true.conj()).real[ring]) / np.sum(np.abs(true[ring]) ** 2)


def blurred(truth, psf):
    half = len(psf) // 2
    return signal.fftconvolve(np.pad(truth, (half - 1, half), mode="symmetric"), psf, "valid")


@pytest.mark.parametrize("options", [{"noise": 0.03}, {"taper": 1}], ids=["noise filter", "taper"])
def test_the_image_is_the_truth_through_the_psf_that_is_left(options):
    burst = replace(SMALL, noise=options.get("noise", SMALL.noise)).run()
    image = restore_quickly(burst, taper=options.get("taper", 0))
    psf = image.residual_psf()
    assert psf.sum() == pytest.approx(1, abs=1e-4)
    assert gain(image.data, burst.truth, 0.15, 0.22) < 0.85
    for ring in ((0.03, 0.08), (0.08, 0.15), (0.15, 0.22)):
        assert gain(image.data, blurred(burst.truth, psf), *ring) == pytest.approx(1, abs=0.1)


def test_each_plane_of_a_scan_keeps_its_psf_through_a_slice_and_a_file(scan, restored_scan, tmp_path):
    (cube,) = restored_scan.scans.values()
    truth = scan.states[3][0].scene
    assert gain(cube.data[1, 1], blurred(truth, cube.residual_psf(1, 1)), 0.15, 0.25) == pytest.approx(1, abs=0.15)
    assert np.abs(cube.residual_psf(1) - cube.residual_psf(0)).max() > 1e-3
    cube[1:, 1:].write(tmp_path / "part.fits")
    np.testing.assert_allclose(RestoredScan.from_file(tmp_path / "part.fits").residual_psf(0), cube.residual_psf(1, 1))


def test_an_older_file_says_that_it_has_no_such_psf():
    with pytest.raises(InputError, match="no transfer function is recorded"):
        RestoredImage.from_file(ROOT / "tests/stored/restored/scan.fits").residual_psf()


def test_a_given_static_aberration_is_in_the_frames_psf(burst):
    plain = restore_quickly(burst, defocused=None, defocus=None)
    given = restore_quickly(burst, defocused=None, defocus=None, static_aberration=[9, 9, 0, 0.8, 0, 0, 0, 0, 0, 0])
    assert given.meta["SDSTATIC"] == "[0.0, 0.0, 0.0, 0.8, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]"
    flat = np.zeros_like(given.wavefronts)
    strehl = given.replace(wavefronts=flat).psf_at().max() / plain.replace(wavefronts=flat).psf_at().max()
    assert strehl == pytest.approx(np.exp(-(0.8**2)), abs=0.04)

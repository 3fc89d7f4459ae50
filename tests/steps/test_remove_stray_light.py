import numpy as np
import pytest
from astropy.nddata import NDData
from helpers import difference, restore_quickly
from scipy import ndimage

from sd_plugin import InputError, RemoveStrayLightStep, RestorationWarning

WIDTH = 0.45 / 0.045  # pixels
PSF = 0.3 * ndimage.gaussian_filter(np.pad([[1.0]], 45), WIDTH) + 0.7 * np.pad([[1.0]], 45)


def scattered(plane):
    return 0.7 * plane + 0.3 * ndimage.gaussian_filter(plane, WIDTH)


@pytest.mark.parametrize(
    "given", [{"stray_fraction": 0.3, "stray_width": "0.45 arcsec"}, {"stray_psf": 50 * PSF}], ids=["Gaussian", "PSF"]
)
def test_stray_light_is_taken_out_of_the_image_its_linked_objects_and_its_scans(restored_scan, given):
    true = restored_scan.replace(linked={"core": restored_scan.replace(scans={})})
    image = RemoveStrayLightStep(**given)(true.with_planes(scattered))
    assert difference(scattered(true.data), true) > 0.1
    for found, due in zip([image, *image.parts.values()], [true, *true.parts.values()], strict=True):
        assert difference(found, due) < 0.001
    assert image.uncertainty.array.mean() == pytest.approx(true.uncertainty.array.mean() / 0.7, rel=0.01)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"stray_psf": 0 * PSF}, "sum above zero"),
        (
            {"stray_psf": NDData(PSF, meta={"CDELT1": 0.09, "CUNIT1": "arcsec"})},
            "0.09 arcsec, but the frames have 0.045",
        ),
        ({"stray_psf": ndimage.gaussian_filter(PSF, 3)}, "not a PSF of stray light alone"),
        ({"stray_fraction": 1.2, "stray_width": "1 arcsec"}, "the maximum is 0.9"),
        ({"stray_fraction": 0.1}, "needs both"),
    ],
)
def test_impossible_stray_light_is_refused(restored_scan, given, cause):
    with pytest.raises(InputError, match=cause):
        RemoveStrayLightStep(**given)(restored_scan)


def test_more_stray_light_than_there_can_be_gets_a_warning(restored_scan):
    with pytest.warns(RestorationWarning, match="negative"):
        RemoveStrayLightStep(stray_fraction=0.9, stray_width="1 arcsec")(restored_scan)


def test_the_halves_of_a_check_are_corrected_with_the_image(burst):
    header = restore_quickly(burst, check=True, stray_fraction=0.25, stray_width="1 arcsec").meta
    assert [header["CONTREVN"], header["CONTRODD"]] == pytest.approx([header["CONTRAST"]] * 2, rel=0.06)

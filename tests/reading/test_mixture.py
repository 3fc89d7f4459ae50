import numpy as np
import pytest
from astropy.nddata import NDData
from helpers import OPTICS, SMALL

import sd_plugin
from sd_plugin import InputError, RestorationWarning
from sd_plugin.data.times import iso

USUAL = {
    "WAVELNTH": 500,
    "WAVEUNIT": -9,
    "XPOSURE": 0.01,
    "CRVAL1": 10.0,
    "CUNIT1": "arcsec",
    "CAMERA": "A",
    "BUNIT": "DN",
}


def read(**last):
    """Four frames, of which the last has these cards changed."""
    headers = [USUAL | {"DATE-BEG": iso(SMALL.start + n)} | (last if n == 3 else {}) for n in range(4)]
    return sd_plugin.read_burst([NDData(np.ones((32, 32)), meta=header) for header in headers], **OPTICS)


@pytest.mark.parametrize(
    ("cards", "said"),
    [
        ({"WAVELNTH": 396.8}, "wavelength"),
        ({"XPOSURE": 0.02}, "exposure"),
        ({"CRVAL1": 70.0}, "pointing"),
        ({"CAMERA": "B"}, "CAMERA"),
        ({"BUNIT": "electron"}, "unit"),
        ({"STOKES": "V"}, "STOKES"),
        ({"DATE-BEG": iso(SMALL.start + 7202)}, "pause of 7200 s"),
    ],
    ids=str,
)
def test_frames_that_do_not_belong_together_are_named(cards, said):
    with pytest.warns(RestorationWarning, match=said):
        read(**cards)


@pytest.mark.filterwarnings("error")
def test_harmless_differences_raise_no_warning():
    assert len(read(WAVELNTH=5000, WAVEUNIT=-10, CRVAL1=10.4, XPOSURE=0.0101, OBSERVER="another").data) == 4


@pytest.mark.parametrize(("cards", "said"), [({"CTYPE3": "STOKES"}, "not time"), ({"BAYERPAT": "GBRG"}, "colour")])
def test_planes_that_are_not_frames_are_named(cards, said):
    with pytest.warns(RestorationWarning, match=said):
        sd_plugin.read_burst(NDData(np.ones((4, 32, 32)), meta=cards), **OPTICS)


def test_a_colour_picture_is_refused():
    with pytest.raises(InputError, match="first axis"):
        sd_plugin.read_burst(np.ones((64, 64, 3)), **OPTICS)

import astropy.units as u
import pytest
from helpers import difference, restore, restore_quickly

from sd_plugin import InputError, RestorationWarning


def test_r0_may_be_quoted_at_another_wavelength(burst, quick):
    image = restore_quickly(burst, r0=burst.r0 * 1.3**1.2 * u.m, r0_wavelength="650 nm")
    assert image.meta["ATMOS_R0"] == pytest.approx(burst.r0.mean(), abs=1e-6)
    assert difference(image, quick) < 0.002


def test_poor_seeing_warns_and_says_what_would_help(burst):
    with pytest.warns(RestorationWarning, match=r"too poor .* about \d+ modes"):
        image = restore(burst, r0="6 cm", tail="mean")
    assert "too poor" in str(image.meta["HISTORY"])
    with pytest.raises(InputError, match="Check r0 and its unit"):
        restore(burst, r0="12 mm")

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table
from helpers import OPTICS

import sd_plugin
from sd_plugin import RestorationWarning

R0 = np.array([0.1, 0.125, 0.11, 0.09, 0.14])


def from_cards(*headers):
    frames = [
        NDData(
            np.ones((32, 32)),
            meta=fits.Header([(key, *np.array(value, object).ravel()) for key, value in each.items()]),
        )
        for each in headers
    ]
    return sd_plugin.read_burst(frames, **OPTICS).r0


@pytest.mark.parametrize(
    "cards",
    [
        {"ATMOS_R0": (12, "[cm] Fried")},
        {"ATMOS_R0": (0.12, "r0 in m")},
        {"ATMOS_R0": 12.0},
        {"ATMOS_R0": 0.12, "AO_LOCK": True},
        {"VBIFRIED": 12.0},
    ],
    ids=str,
)
def test_r0_from_header_cards(cards):
    assert from_cards(cards)[0].to_value(u.m) == pytest.approx(0.12)


@pytest.mark.parametrize(
    "cards",
    [
        {},
        {"VBIFRIED": -1},
        {"ATMOS_R0": 0.12, "AO_LOCK": False},
        {"ATMOS_R0": 0.4, "TELESCOP": "DKIST"},
        {"ATMOS_R0": 1.0},
    ],
    ids=str,
)
def test_void_or_ambiguous_cards_give_no_r0(cards):
    assert from_cards(cards) is None


def test_a_frame_with_the_ao_unlocked_takes_its_neighbours_r0():
    with pytest.warns(RestorationWarning, match="1 of 3 frames"):
        r0 = from_cards(*({"ATMOS_R0": value, "AO_LOCK": value < 0.2} for value in (0.1, 0.25, 0.1)))
    np.testing.assert_allclose(r0.value, 0.1)


def test_a_table_of_r0_with_a_time_axis_of_its_own(tmp_path):
    header = fits.Header({"DATE-BEG": "2024-06-01T08:30:02", "CADENCE": 2.0, "VAR_KEYS": "SEEING;ATMOS_R0"})
    table = fits.table_to_hdu(Table({"ATMOS_R0": R0[None] * u.m}))
    table.header.update(
        {"EXTNAME": "SEEING", "DATEREF": "2024-06-01T08:30:00", "1CTYP1": "UTC", "1CDLT1": 2, "1CRPX1": 1}
    )
    fits.HDUList([fits.PrimaryHDU(np.ones((3, 32, 32)), header), table]).writeto(tmp_path / "a.fits")
    np.testing.assert_allclose(sd_plugin.read_burst(tmp_path / "a.fits", **OPTICS).r0.value, R0[1:4])


def test_an_r0_that_no_telescope_sees_gets_a_warning():
    with pytest.warns(RestorationWarning, match="r0 is 120 cm"):
        sd_plugin.read_burst(np.ones((32, 32)), r0="1.2 m", **OPTICS)


def test_the_table_of_two_sensors_on_a_tabulated_time_axis(tmp_path):
    header = fits.Header({"DATE-BEG": "2024-06-01T08:30:03", "CADENCE": 4.0, "VAR_KEYS": "SEEING;ATMOS_R0"})
    columns = {
        "ATMOS_R0": np.c_[2 * R0, R0][None] * u.m,
        "WHEN": [[30600, 30601, 30603, 30607, 30608]],
        "SIZE": [[24, 8]],
    }
    table = fits.table_to_hdu(Table(columns))
    table.header.update({"EXTNAME": "SEEING", "DATEREF": "2024-06-01T00:00:00"})
    for axis, kind, column in ((1, "WFSZ-TAB", "SIZE"), (2, "UTC--TAB", "WHEN")):
        table.header.update({f"{axis}CTYP1": kind, f"{axis}S1_0": "SEEING", f"{axis}S1_1": column})
    fits.HDUList([fits.PrimaryHDU(np.ones((2, 32, 32)), header), table]).writeto(tmp_path / "a.fits")
    np.testing.assert_allclose(sd_plugin.read_burst(tmp_path / "a.fits", **OPTICS).r0.value, R0[2:4])

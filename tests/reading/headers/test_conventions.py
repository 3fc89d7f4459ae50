import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from astropy.wcs import WCS
from helpers import OPTICS, SMALL

import sd_plugin
from sd_plugin.data.times import iso

# Astropy says so when these tests read their own files with it.
pytestmark = pytest.mark.filterwarnings("ignore:'datfix' made the change")


TIMES = [iso(SMALL.start + SMALL.cadence * n) for n in range(SMALL.frames)]


def read_header(**cards):
    usual = {"WAVELNTH": 500.0, "WAVEUNIT": -9, "CDELT1": 0.04, "CDELT2": 0.04, "CUNIT1": "arcsec", "TELESCOP": "DST"}
    header = fits.Header()
    header.update({key.replace("__", "-"): value for key, value in (usual | cards).items() if value is not None})
    return sd_plugin.read_burst(CCDData(np.ones((2, 32, 32)), unit="adu", meta=header))


@pytest.mark.parametrize(
    "cards",
    [
        {"WAVELNTH": 6302.0, "WAVEUNIT": -10},
        {"WAVELNTH": 6302, "WAVEUNIT": "Angstrom"},
        {"WAVELNTH": "630.2", "WAVEUNIT": "-9"},
        {"WAVELNTH": (0.6302, "[um] centre"), "WAVEUNIT": None},
        {"WAVELNTH": 630.2, "WAVEUNIT": None},
        {"WAVELNTH": 6302.0, "WAVEUNIT": None},
        {"WAVELNTH": None, "WAVEUNIT": None, "LINEWAV": 630.2},
    ],
    ids=str,
)
def test_wavelength_conventions(cards):
    assert read_header(**cards).optics.wavelength.to_value(u.nm) == pytest.approx(630.2)


@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": -0.05, "CDELT2": 0.05},
        {"CDELT1": 0.05 / 3600, "CDELT2": 0.05 / 3600, "CUNIT1": "deg", "CUNIT2": "deg"},
        {"CDELT1": 0.05 / 3600, "CDELT2": None, "CUNIT1": None},
        {"CDELT1": 0.05, "CDELT2": None, "CUNIT1": None},
        {"CDELT1": None, "CDELT2": None, "CD1_1": 0.03, "CD1_2": -0.04, "CD2_1": 0.04, "CD2_2": 0.03},
        {"CDELT1": 1.0, "CDELT2": 1.0, "PC1_1": 0.03, "PC1_2": -0.04, "PC2_1": 0.04, "PC2_2": 0.03},
    ],
    ids=str,
)
def test_pixel_scale_conventions(cards):
    assert read_header(**cards).optics.pixel_scale.to_value(u.arcsec) == pytest.approx(0.05)


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE__BEG": TIMES[0], "DATE__OBS": "2025-05-15T08:00:00", "CADENCE": 0.04},
        {"DATE__OBS": TIMES[0] + "Z", "CADENCE": (40, "[ms]")},
        {"DATE__OBS": "2025-05-15", "TIME__OBS": "09:00:00", "CADENCE": "0.0400 Sec"},
        {"DATE__BEG": TIMES[0], "DATE__END": TIMES[2]},
    ],
    ids=str,
)
def test_time_conventions(cards):
    np.testing.assert_allclose(read_header(**cards).times - SMALL.start, [0, 0.04], atol=1e-5)


def test_options_override_headers_and_headers_override_presets(folder):
    optics = sd_plugin.read_burst("focus.fits", instrument="SST/CHROMIS", wavelength="3934 Å").optics
    assert (optics.diameter, optics.pixel_scale, optics.ao_modes) == (0.97 * u.m, 0.045 * u.arcsec, 36)
    assert optics.wavelength.to_value(u.nm) == pytest.approx(393.4)
    assert read_header(TELESCOP="Daniel K. Inouye Solar Telescope").optics.diameter == 4 * u.m


@pytest.mark.parametrize(
    ("defocus", "radians"), [(1, 1.8138), ("0.5 waves", 0.9069), ("1.8rad", 1.8), (-2 * u.rad, -2), ("3.35mm", 0.7179)]
)
def test_defocus_spellings(folder, defocus, radians):
    burst = sd_plugin.read_burst("focus.fits", diameter="1m", defocused="defocused.fits", defocus=defocus, f_ratio=46)
    assert burst.defocused[0].defocus.to_value(u.rad) == pytest.approx(radians, abs=1e-4)


def test_a_three_axis_wcs_keeps_its_two_image_axes(burst):
    header = burst.header()
    header.update(CTYPE3="UTC", CUNIT3="s", CDELT3=0.04, CRPIX3=1.0, CRVAL3=0.0)
    read = sd_plugin.read_burst(CCDData(burst.focus, unit="adu", wcs=WCS(header)), diameter="1m", wavelength="500nm")
    np.testing.assert_allclose(read.wcs.pixel_to_world_values(3, 4), WCS(burst.header()).pixel_to_world_values(3, 4))


pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning", "ignore::sunpy.util.SunpyMetadataWarning"
)


def test_values_from_options_complete_a_bare_header(burst):
    header = sd_plugin.read_burst(burst.focus, **OPTICS, start="2025-05-15T11:00:00+02:00", cadence="1 s").meta
    assert [header[key] for key in ("WAVELNTH", "WAVEUNIT", "CDELT2", "CUNIT2", "BUNIT")] == [
        500,
        -9,
        0.045,
        "arcsec",
        "adu",
    ]
    assert header["DATE-END"].startswith("2025-05-15T09:00:15")


KNOWN = {"diameter": "1 m", "r0": "12 cm"}


def test_a_given_pixel_scale_reaches_the_coordinates(burst):
    read = sd_plugin.read_burst(NDData(burst.focus, meta=burst.header()), pixel_scale=0.04 * u.arcsec / u.pix, **KNOWN)
    assert [side.to_value(u.arcsec) for side in read.wcs.proj_plane_pixel_scales()] == pytest.approx([0.04, 0.04])


@pytest.mark.parametrize(
    ("cards", "scale", "modes"),
    [
        ({"INSTRUME": "CRISP", "DATE__OBS": "2012-07-01T09:00:00"}, 0.0592, 37),
        ({"INSTRUME": "CRISP", "DATE__OBS": "2023-07-01T09:00:00"}, 0.044, 84),
        ({"INSTRUME": "CHROMIS", "DATE__OBS": "2025-07-01T09:00:00"}, 0.0355, 84),
        ({"INSTRUME": "CHROMIS", "DATE__OBS": "2020-07-01T09:00:00", "NBIN1": 2}, 0.0758, 84),
    ],
    ids=str,
)
def test_presets_follow_the_date_and_the_binning(cards, scale, modes):
    optics = read_header(TELESCOP="SST", CDELT1=None, CDELT2=None, **cards).optics
    assert (optics.pixel_scale.value, optics.ao_modes) == (pytest.approx(scale), modes)


@pytest.mark.parametrize(("system", "ahead"), [("TAI", 37), ("GPS", 18), ("TT", 69.184)])
def test_other_time_systems_become_utc(system, ahead):
    assert read_header(DATE__BEG=TIMES[0], CADENCE=1, TIMESYS=system).times[0] == pytest.approx(
        SMALL.start - ahead, abs=1e-4
    )


@pytest.mark.parametrize(
    ("cards", "said"),
    [
        ({"PC1_1": 1.0, "CD1_1": 0.06, "CD2_2": 0.06}, "0.04 arcsec from CDELT1, but the CD matrix gives 0.06"),
        (
            {"DATE__BEG": TIMES[0], "DATE__END": TIMES[15], "CADENCE": 0.04},
            "CADENCE gives 0.04 s .* DATE-END gives 0.3 s",
        ),
    ],
    ids=["scale", "cadence"],
)
def test_where_two_statements_conflict_both_are_named(cards, said):
    with pytest.warns(sd_plugin.RestorationWarning, match=said):
        read_header(**cards)

"""The outputs are valid FITS, and mean the same in other programs, whatever the frames' headers were like."""

import shutil
import subprocess
import warnings

import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from astropy.coordinates import EarthLocation
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from helpers import OPTICS
from ndcube import NDCube
from reproject import reproject_interp
from sunpy.coordinates import HeliographicStonyhurst
from sunpy.util.exceptions import SunpyMetadataWarning

import sd_plugin

pytestmark = [pytest.mark.usefixtures("empty"), pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")]

WHEN = {"DATE-OBS": "2021-03-04T10:00:00", "CADENCE": 0.04}
MIDDLE = {"CRVAL1": 300.0, "CRVAL2": -200.0}
HEADERS = {
    "bare": WHEN | {"XCEN": 300, "YCEN": "-200"},
    "old solar": WHEN | MIDDLE | {"CTYPE1": "solar_x", "CTYPE2": "solar_y", "CUNIT1": "arcsecs", "CDELT1": "0.045"},
    "zone and texts": MIDDLE
    | {"DATE_OBS": "2021-03-04 11:00:00+01:00", "DATE-END": "soon", "CADENCE": 0.04, "EQUINOX": "2000", "OBJECT": 12801}
    | {"WAVELNTH": "5000", "WAVEUNIT": "ANG", "EXPTIME": "5 ms", "SITELAT": "48 12 00", "SITELONG": "-3:30:00"},
    "two matrices": WHEN
    | MIDDLE
    | {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec/pix", "CUNIT2": "arcsec/pix", "CROTA2": 0.0}
    | {"CD1_1": 0.045, "CD2_2": 0.045, "SOLARNET": 0.5, "TELESCOP": "GREGOR"},
    "far reference, wrong scale": WHEN
    | {
        "CTYPE1": "HPLN-TAN",
        "CTYPE2": "HPLT-TAN",
        "CUNIT1": "arcsec",
        "CUNIT2": "arcsec",
        "CDELT1": 0.05,
        "CDELT2": 0.05,
    }
    | {"CRPIX1": 32.5 - 6000, "CRPIX2": 32.5 + 4000, "CRVAL1": 0.0, "CRVAL2": 0.0},
}


def restored(burst, cards, **options):
    fits.writeto("frames.fits", burst.focus[:4, :64, :64], fits.Header(cards), overwrite=True)
    image = sd_plugin.restore("frames.fits", **OPTICS, tail="none", modes=10, workers=1, **options)
    image.write("out.fits", overwrite=True)
    return image


def opened(*source, **options):
    with warnings.catch_warnings(action="error", category=SunpyMetadataWarning):
        found = sunpy.map.Map(*source, **options)
        assert found.wcs.naxis == 2
    return found


def assert_valid(path):
    with fits.open(path, checksum=True) as hdus:
        hdus.verify("exception")
    if shutil.which("fitsverify"):
        report = subprocess.run(["fitsverify", path], capture_output=True, text=True).stdout
        assert "0 warning(s) and 0 error(s)" in report, report


@pytest.mark.parametrize("name", HEADERS)
def test_an_image_keeps_its_place_time_and_units_whole_and_cropped(burst, name):
    restored(burst, HEADERS[name])
    assert_valid("out.fits")
    whole = opened("out.fits", hdus=0)
    middle = whole.wcs.pixel_to_world(31.5, 31.5)
    assert [middle.Tx.arcsec, middle.Ty.arcsec] == pytest.approx([300, -200], abs=0.01)
    assert whole.wavelength.to_value(u.nm) == pytest.approx(500)
    assert abs(whole.date - Time(WHEN["DATE-OBS"])) < 0.1 * u.s
    image = restored(burst, HEADERS[name], crop=[20, 60, 4, 44])
    assert "XCEN" not in image.meta
    rows = np.indices(whole.data.shape, float)[0]
    seen, _ = reproject_interp((rows, whole.wcs), opened("out.fits", hdus=0).wcs, (40, 40))
    np.testing.assert_allclose(seen, rows[4:44, 20:60], atol=1e-3)


@pytest.mark.parametrize(
    ("cards", "place"), [({"TELESCOP": "SST"}, (-17.8807, 28.7597, 2360)), (HEADERS["zone and texts"], (-3.5, 48.2, 0))]
)
def test_the_observer_is_where_sunpy_puts_the_site(burst, cards, place):
    header = restored(burst, WHEN | cards).meta
    site = EarthLocation.from_geodetic(*place)
    time = Time(header["DATE-BEG"])
    due = site.get_itrs(time).transform_to(HeliographicStonyhurst(obstime=time))
    assert [header["HGLN_OBS"], header["HGLT_OBS"]] == pytest.approx([due.lon.deg, due.lat.deg], abs=2e-5)
    assert header["DSUN_OBS"] == pytest.approx(due.radius.to_value(u.m), abs=2e4)
    assert header["OBSGEO-Z"] == pytest.approx(site.z.value, abs=1)


def test_a_cube_is_valid_and_its_states_are_not_stokes_parameters(restored_scan):
    restored_scan.write("out.fits")
    assert_valid("out.camera1.fits")
    with fits.open("out.camera1.fits") as hdus:
        cube = NDCube(hdus[0].data, wcs=WCS(hdus[0].header, hdus))
        assert "stokes" not in " ".join(cube.wcs.world_axis_physical_types)
        assert len(cube.axis_world_coords("em.wl")[0]) == 3
        assert list(cube.axis_world_coords_values(1)[0].value) == [0, 1]
        assert hdus[0].header["NSUMEXP"] == hdus["STATES"].data["FRAMES"][0] == 6
        assert "MOMFBD" in hdus[0].header["PRSTEP*"].values()
        assert opened(hdus[0].data[1, 0], hdus[0].header).scale[0].value == pytest.approx(0.045)

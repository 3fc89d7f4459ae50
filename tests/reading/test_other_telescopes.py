"""Files whose frames, times or counts are easily misread."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from astropy.wcs import WCS
from helpers import OPTICS
from ndcube import NDCube

import sd_plugin
from sd_plugin import InputError, RestorationWarning, kit
from sd_plugin.engine_step.inputs import exposures_of

pytestmark = [pytest.mark.usefixtures("empty"), pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")]

FRAMES = np.random.default_rng(0).normal(1000, 50, (6, 40, 48)).astype(np.float32)
START = "2024-06-01T08:30:00"
UNIX = kit.parse_time(START)


def read(frames, **options):
    return sd_plugin.read_burst(frames, **OPTICS | options)


@pytest.mark.parametrize(("wavelength", "camera"), [("430.7 nm", 1), ("450.6 nm", 0)])
def test_the_wavelength_chooses_among_cameras_of_two_sizes_that_only_name_their_filters(wavelength, camera):
    cameras = {"Blue continuum": FRAMES, "G-band": 2 * FRAMES[..., :36]}
    hdus = [fits.ImageHDU(own[n], fits.Header({"FILTNOTE": note})) for n in range(6) for note, own in cameras.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("a.fts")
    np.testing.assert_array_equal(read("a.fts", wavelength=wavelength).data, list(cameras.values())[camera])


def test_a_clock_of_whole_seconds_does_not_void_the_exposure():
    burst = read(
        [NDData(each, meta={"DATE-OBS": f"{START[:-1]}{n // 4}", "EXPTIME": 0.02}) for n, each in enumerate(FRAMES)]
    )
    assert exposures_of(burst, burst.cameras, np.ones(6)).exposure == pytest.approx(0.02)


def test_raw_dkist_frames_have_their_exposure_and_rate():
    burst = read(NDData(FRAMES, meta={"TELESCOP": "DKIST", "DATE-BEG": START, "CAM__005": 10.0, "CAM__006": 25.0}))
    assert (burst.exposure.to_value("s"), *np.diff(burst.times)) == pytest.approx([0.01] + [0.04] * 5, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*BZERO is taken for the camera's")
@pytest.mark.parametrize("stored", [FRAMES, FRAMES - 32768], ids=["stale", "true"])
def test_bzero_on_floats_is_added_only_where_it_was_taken_off(stored):
    fits.writeto("a.fits", stored)
    fits.setval("a.fits", "BZERO", value=32768, do_not_scale_image_data=True)
    np.testing.assert_allclose(read("a.fits").data, FRAMES, atol=0.01)


def test_a_dotted_date_has_its_day_first_and_one_with_slashes_is_refused():
    assert read(FRAMES, start="01.06.2024 08:30:00", cadence="1 s").times[0] == UNIX
    with pytest.raises(InputError, match="ambiguous"):
        read(FRAMES, start="01/06/2024 08:30:00", cadence="1 s")


def test_times_in_the_table_of_an_axis_are_read():
    seconds = np.array([0, 1, 2, 5, 6, 9.0])
    axis = {"CTYPE3": "UTC--TAB", "CRPIX3": 1, "CRVAL3": 1, "PS3_0": "T", "PS3_1": "TIME", "DATEREF": START}
    table = fits.BinTableHDU.from_columns([fits.Column("TIME", "6D", array=seconds[None])], name="T")
    fits.HDUList([fits.PrimaryHDU(FRAMES, fits.Header(axis)), table]).writeto("a.fits")
    assert read("a.fits").times - UNIX == pytest.approx(seconds)


def test_a_slice_of_an_ndcube_has_its_own_times():
    cards = {"NAXIS": 3, "NAXIS1": 48, "NAXIS2": 40, "NAXIS3": 6, "DATE-BEG": START, "CADENCE": 0.5}
    header = fits.Header(cards | {"CTYPE3": "TIME", "CUNIT3": "s", "CDELT3": 0.5, "CRPIX3": 1.0})
    assert read(NDCube(FRAMES, wcs=WCS(header), meta=header)[4:]).times - UNIX == pytest.approx([2, 2.5])


def test_a_flat_among_the_darks_is_named():
    for number, level in enumerate((100, 100, 3000, 100)):
        fits.writeto(f"d{number}.fits", FRAMES[number] / 50 + level)
    with pytest.warns(RestorationWarning, match="d2.fits: has a level of 3020, unlike the 119"):
        kit.open_frames("d?.fits").mean()


@pytest.mark.parametrize(("program", "step"), [("Siril 1.4", 1), ("another", -1)])
def test_sirils_master_is_not_turned_over_twice(program, step):
    camera = read(NDData(FRAMES, meta={"ROWORDER": "BOTTOM-UP"})).cameras.focus
    master = kit.open_frames(NDData(FRAMES[0], meta={"ROWORDER": "TOP-DOWN", "PROGRAM": program}))
    np.testing.assert_array_equal(kit.mean_for(camera, master), FRAMES[0, ::step])

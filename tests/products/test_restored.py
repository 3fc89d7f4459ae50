import astropy.units as u
import ccdproc
import numpy as np
import pytest
import sunpy.map
from astropy.io import fits
from astropy.nddata import CCDData
from helpers import difference
from scipy import signal

from sd_plugin import InputError, Pipeline, RestoredImage

INNER = np.s_[24:-24, 24:-24]


def test_ccdproc_takes_the_result(clean):
    trimmed = ccdproc.trim_image(clean[10:50, 20:60])
    header = trimmed.to_hdu()[0].header
    assert header["CRPIX1"] == clean.meta["CRPIX1"] - 20
    np.testing.assert_allclose(ccdproc.combine([clean, clean]).data, clean.data)
    assert "CONTRAST" in Pipeline(["contrast_evaluate"]).run(trimmed).meta


pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning", "ignore::sunpy.util.SunpyMetadataWarning"
)


def test_the_file_holds_the_image_with_the_inputs_keywords(burst, clean, tmp_path):
    clean.write(tmp_path / "out.fits")
    with fits.open(tmp_path / "out.fits") as hdus:
        hdus.verify("exception")
        header, image = hdus[0].header, hdus[0].data
        names = " ".join(hdu.name for hdu in hdus[1:])
        assert names == "MASK UNCERT FRAMES PATCHES POWER AO WAVEFRONTS RAW TRANSFER ERRORS SKY RINGS"
        assert (header["BITPIX"], image.shape) == (-32, burst.truth.shape)
        assert all(header[key] == value for key, value in burst.header().items() if key != "XPOSURE")
        assert image.mean() == pytest.approx(burst.focus.mean(), rel=0.003)
        assert header["CONTRAST"] == pytest.approx(image.std() / image.mean(), rel=1e-4)
        assert header["ATMOS_R0"] == pytest.approx(burst.r0.mean(), abs=1e-6)
        np.testing.assert_allclose(hdus["FRAMES"].data["R0"], burst.r0)
        assert hdus["WAVEFRONTS"].data["COEFFICIENTS"].shape == (4, 16, 36)
    assert CCDData.read(tmp_path / "out.fits").unit == u.DN


def test_sunpy_opens_the_file_and_the_result(clean, tmp_path):
    clean.write(tmp_path / "out.fits")
    maps = sunpy.map.Map(tmp_path / "out.fits", hdus=0), sunpy.map.Map(tmp_path / "out.fits")[0]
    for opened in (*maps, sunpy.map.Map(clean.data, clean.meta)):
        assert opened.scale[0] == 0.045 * u.arcsec / u.pix
        assert opened.date.isot.startswith("2025-05-15T09:00")
    assert maps[0].wavelength == 500 * u.nm


def test_a_slice_has_its_own_coordinates_in_its_header(clean):
    assert clean[16:, 8:].meta["CRPIX1"] == clean.meta["CRPIX1"] - 8


def test_the_psf_from_the_file_turns_the_truth_into_the_frames(burst, clean, tmp_path):
    clean.write(tmp_path / "out.fits")
    image = RestoredImage.from_file(tmp_path / "out.fits")

    def miss(psf, frame):
        return difference(
            signal.fftconvolve(np.pad(burst.truth, 96, "symmetric"), psf)[192:-191, 192:-191], frame, INNER
        )

    assert image.psf_at(frame=3).sum() == pytest.approx(1, abs=1e-4)
    assert miss(image.psf_at(), burst.focus.mean(axis=0)) < 0.04
    assert miss(image.psf_at(20, 30, frame=3), burst.focus[3]) < 0.5 * miss(
        image.psf_at(20, 30, frame=4), burst.focus[3]
    )
    image.meta["SDTAIL"] = "none"
    assert miss(image.psf_at(), burst.focus.mean(axis=0)) > 0.15
    for wrong, cause in (({"x": 128}, "outside"), ({"frame": 16}, "not among"), ({"size": 4}, "outside")):
        with pytest.raises(InputError, match=cause):
            image.psf_at(**wrong)


def test_the_image_plots_itself_in_arcsec_and_prints_a_summary(burst, clean):
    figure = clean.plot()
    raw, restored, power, _ = figure.axes
    assert restored.images[0].get_extent() == pytest.approx([0, 128 * 0.045, 0, 112 * 0.045], rel=1e-4)
    np.testing.assert_array_equal(raw.images[0].get_array(), clean.raw)
    assert [line.get_label() for line in power.lines] == ["raw", "restored"]
    assert "from 16 frames with 36 modes, r0 14.5 cm" in repr(clean)

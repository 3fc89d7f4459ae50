"""A series' inputs and outputs: from the command, from Python and in a night."""

from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from astropy.io import fits
from astropy.wcs import WCS
from helpers import SCAN, invoke, restore_quickly
from ndcube import NDCube
from PIL import Image

import sd_plugin
from sd_plugin import InputError, RestoredSeries
from sd_plugin.simulate.line import Line

pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.wcs.FITSFixedWarning", "ignore::sunpy.util.SunpyMetadataWarning"
)


@pytest.fixture
def files(observer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for number, image in zip((10, 9, 8, 7), observer.still(4), strict=True):
        fits.writeto(f"in/{number}.fits", image.data, image.meta)


def test_the_command_writes_a_cube_for_ndcube_and_sunpy_with_a_movie_and_a_report(files):
    assert not invoke("series in -o out.fits --movie out.gif --report --workers 1").exit_code
    with fits.open("out.fits", checksum=True) as hdus:
        hdus.verify("exception")
        cube = NDCube(hdus[0].data, wcs=WCS(hdus[0].header, hdus))
        [times] = cube.axis_world_coords("time")
        assert list(times.isot) == [each[:23] for each in hdus["SERIES"].data["TIME"]]
    assert (times[-1] - times[0]).to_value(u.s) == pytest.approx(60)
    back = RestoredSeries.from_file("out.fits")
    assert list(back.table["NAME"]) == ["10.fits", "9.fits", "8.fits", "7.fits"]
    assert list(back[2:].table["NAME"]) == ["8.fits", "7.fits"]
    plane = back.image(2)
    assert sunpy.map.Map(plane.data, plane.meta).date.isot == times[2].isot
    assert Image.open("out.gif").n_frames == 4
    assert "4 images of 128 x 128" in Path("out.html").read_text()
    sd_plugin.series("in", movie="out.mp4", workers=1)
    assert Path("out.mp4").read_bytes()[4:8] == b"ftyp"


def test_the_result_does_not_depend_on_the_workers(observer):
    images = [observer.image(*each, warp=0.5) for each in zip(observer.scenes[:14], observer.times, strict=False)]
    np.testing.assert_array_equal(*(sd_plugin.series(images, workers=count).data for count in (1, 2)))


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"WAVELNTH": 656}, "another wavelength"),
        ({"CDELT1": 0.2, "CDELT2": 0.2}, "another pixel scale"),
        ({"CRVAL1": -400.0}, "points 500 arcsec away"),
        ({"DATE-BEG": "2025-06-15T15:06:40"}, "the same time"),
    ],
)
def test_a_stranger_is_refused_by_name(files, cards, message):
    with fits.open("in/8.fits", "update") as hdus:
        hdus[0].header.update(cards)
    with pytest.raises(InputError, match=f"8.fits.*{message}"):
        sd_plugin.series("in", output="out.fits")
    assert not Path("out.fits").exists()


def test_a_bare_cube_is_taken_in_its_order_and_can_be_given_times(observer):
    cube = np.array([each.data for each in observer.still(3)])
    with pytest.warns(sd_plugin.RestorationWarning, match="no times"):
        assert sd_plugin.series(cube, workers=1).times is None
    timed = sd_plugin.series(cube, start="2024-06-01T08:30:00", cadence="45 s", workers=1)
    assert timed.table["TIME"][2].startswith("2024-06-01T08:31:30")


@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_scans_move_with_their_wide_band(tmp_path):
    image = restore_quickly(replace(SCAN, shape=(96, 96), frames=16, line=Line(2, 2)).run())
    for number in range(3):
        moved = image.with_planes(lambda plane, by=3 * number: np.roll(plane, by, axis=1))
        moved.meta["DATE-AVG"] = f"2025-05-15T09:0{number}:00"
        moved.write(tmp_path / f"scan{number}.fits")
    (tmp_path / "scan1.camera1.fits").unlink()
    sd_plugin.series(tmp_path / "scan*.fits", output=tmp_path / "out.fits", workers=1)
    scans = RestoredSeries.from_file(tmp_path / "out.camera1.fits")
    assert scans.data.shape == (3, 2, 2, 96, 96)
    assert np.isnan(scans.data[1]).all()
    np.testing.assert_allclose(scans.data[2, ..., 8:80], image.scans["camera1"].data[..., 8:80], rtol=0.02)
    *_, wavelength, time = scans.wcs.pixel_to_world_values(0, 0, 0, 1, 2)
    assert (wavelength, time) == pytest.approx((image.scans["camera1"].wavelengths[1].to_value(u.m), 9 * 3600 + 120))


def test_another_step_gets_the_cube(files):
    Path("double.py").write_text(
        "import sd_plugin\n"
        "class Double(sd_plugin.Step):\n"
        "    def process(self, data):\n"
        "        return data.with_planes(lambda plane: 2 * plane)\n"
    )
    assert not invoke("series in -o out.fits --steps align_series,double --plugin double.py --workers 1").exit_code
    assert np.nanmean(fits.getdata("out.fits")) == pytest.approx(2000, rel=0.02)
    with pytest.raises(InputError, match="needs 'matches'; add align_series"):
        sd_plugin.series("in", steps=["destretch"])


@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
def test_a_night_makes_its_series_anew_only_when_its_bursts_have_changed(tmp_path, undrawn):
    assert not invoke(
        f"simulate -o {tmp_path} --bursts 4 --size 64 --frames 6 --r0 20cm --pixel-scale 0.05arcsec"
    ).exit_code
    file = tmp_path / "pipeline.yaml"
    file.write_text(file.read_text().replace("step: sd_tail", "step: sd_tail, tail: mean"))
    (tmp_path / "burst003").rename(tmp_path / "later")

    def run():
        assert "series_failure" not in sd_plugin.Pipeline.from_file(file).run(workers=1).meta
        return (tmp_path / "series.fits").stat().st_mtime_ns, len(fits.getdata(tmp_path / "series.fits"))

    first = run()
    (tmp_path / "series.gif").unlink()
    assert run() == first
    assert (tmp_path / "series.gif").exists()
    (tmp_path / "later").rename(tmp_path / "burst003")
    assert (first[1], run()[1]) == (3, 4)
    assert "The series" in (tmp_path / "restored" / "report.html").read_text()

    whole = run()
    (tmp_path / "burst001" / "focus.fits").write_bytes(b"damaged")
    assert "would lack burst001" in sd_plugin.Pipeline.from_file(file).run(workers=1).meta["series_failure"]
    assert (tmp_path / "series.fits").stat().st_mtime_ns == whole[0]
    (tmp_path / "series.gif").write_bytes(b"someone else's")
    with pytest.raises(InputError, match="series.gif: exists"):
        sd_plugin.Pipeline.from_file(file).run(workers=1)

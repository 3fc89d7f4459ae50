import struct
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sd_plugin import InputError, Pipeline
from sd_plugin.reading.recording import Recording

FIELD = np.random.default_rng(0).uniform(900, 1100, (64, 80)).astype(np.float32)
pytestmark = pytest.mark.usefixtures("empty")


def momfbd(version="20250108.14", order="<", levels=(1, 1, 1, 1)):
    """`FIELD` in four patches of 48 pixels, written field by field."""

    def pack(form, *values):
        return struct.pack(order + form, *values)

    def text(words):
        return pack(f"i{len(words) + 1}s", len(words) + 1, words.encode())

    content = pack("b", order == ">") + b"".join(
        map(text, (version, "2025-01-09T10:00:00", "08:30:01.5", "2019-06-01"))
    )
    content += pack("4ibi4h3i", 1, 80, 1, 64, 0, 1, 1, 80, 1, 64, 2, 2, 48)
    for (top, left), level in zip(((0, 0), (0, 32), (16, 0), (16, 32)), levels, strict=True):
        patch = level * FIELD[top : top + 48, left : left + 48]
        content += pack("10ib", left + 1, left + 48, top + 1, top + 48, 0, 0, 1, 9, 0, 0, 1)
        content += (patch.T if version < "20201022.1" else patch).astype(f"{order}f4").tobytes()
        content += pack("i", 1) + bytes(4 * 48**2) + pack("4i", 0, 0, 0, 0)
    return content + pack("i", 1) + text("raw.fits")


def read(content):
    Path("a.momfbd").write_bytes(content)
    return Recording.open("a.momfbd").read()[0]


@pytest.mark.parametrize(
    "form", [{}, {"order": ">"}, {"version": "20190401.0"}], ids=["new", "big-endian", "transposed"]
)
def test_the_patches_are_laid_together_less_an_eighth(form):
    np.testing.assert_allclose(read(momfbd(**form)), FIELD[6:-6, 6:-6], rtol=1e-6)


def test_overlaps_are_blended_smoothly():
    shares = (read(momfbd(levels=(1, 1, 2, 2))) / FIELD[6:-6, 6:-6])[:, 5]
    assert (shares[:16].max(), shares[36:].min()) == pytest.approx((1, 2))
    assert -1e-6 < np.diff(shares).min() <= np.diff(shares).max() < 0.15


def test_tail_correct_runs_over_a_folder_of_them():
    Path("old").mkdir()
    for name, version in (("a", "20250108.14"), ("b", "20190401.0")):
        Path(f"old/{name}.momfbd").write_bytes(momfbd(version))
        fits.Header({"SIMPLE": True, "WAVELNTH": 630.2, "WAVEUNIT": -9}).tofile(f"old/{name}.fitsheader")
    Path("r0.csv").write_text("time,r0 [m]\n2019-06-01T08:30:00,0.12\n2019-06-01T08:30:03,0.12\n")
    source = {"files": "{burst}", "instrument": "SST/CRISP", "r0": "r0.csv"}
    night = Pipeline([{"step": "tail_correct", "modes": 84}], bursts="old/*.momfbd", input=source, output="{name}.fits")
    assert list(night.run()["status"]) == ["ok", "ok"]
    np.testing.assert_array_equal(fits.getdata("a.fits"), fits.getdata("b.fits"))
    assert fits.getdata("a.fits").std() > 1.05 * FIELD.std()


@given(st.integers(6, len(momfbd()) - 1))
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_a_file_that_is_cut_anywhere_is_refused(length):
    with pytest.raises(InputError, match="a.momfbd: .*truncated"):
        read(momfbd()[:length])


@given(
    st.integers(0, 170), st.sampled_from([-1, 0, 1, 7, 2**15, 2**31 - 1]), st.sampled_from(["20250108.14", "20100101"])
)
@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_any_count_gives_a_small_image_or_a_refusal(place, count, version):
    content = bytearray(momfbd(version))
    content[place : place + 4] = struct.pack("<i", count)
    try:
        assert read(content).size < 1e6
    except InputError as error:
        assert "a.momfbd" in str(error)

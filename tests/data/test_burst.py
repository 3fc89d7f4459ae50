import numpy as np
import pytest

import sd_plugin
from sd_plugin import InputError


def test_frames_cannot_be_parted_from_their_r0(burst):
    read = sd_plugin.read_burst(**burst.options())
    with pytest.raises(InputError, match="use Burst.select"):
        read.replace(data=read.data[8:])
    for none in ([], np.zeros(16, bool)):
        with pytest.raises(InputError, match="no frame is left"):
            read.select(none)


def test_r0_source_tells_the_origin_the_wish_or_the_fault(burst):
    given, wished, absent = (sd_plugin.read_burst(**burst.options() | {"r0": r0}) for r0 in ("9 cm", "estimate", None))
    assert given.r0_source.startswith("given, quoted at 500 nm")
    assert (wished.r0_source, wished.estimate_r0, wished.r0_fault) == ("estimate", True, "")
    assert "no r0 is given" in absent.r0_source
    assert absent.replace(r0_source="estimate").estimate_r0
    assert wished.replace(r0=given.r0, r0_source="my sensor").r0_source == "my sensor"


def test_a_slice_keeps_each_frame_with_its_partner_and_prints_a_summary(burst):
    part = sd_plugin.read_burst(**burst.options())[4:12:2]
    np.testing.assert_array_equal(part.defocused[0].data, burst.defocused[4:12:2])
    np.testing.assert_allclose(part.r0.value, burst.r0[4:12:2])
    assert repr(part).startswith("Burst of 4 frames of 128 x 112 pixels, 12 dropped\n  500 nm, 0.045 arcsec per pixel")

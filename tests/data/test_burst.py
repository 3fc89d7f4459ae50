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

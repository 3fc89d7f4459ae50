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


def test_cameras_are_found_by_name_and_by_role(scan):
    read = sd_plugin.read_burst(**scan.options())
    assert [each.role.name for each in read.cameras] == ["focus", "defocused", "scan"]
    assert read.cameras.focus.data is read.data
    assert read.cameras.named("camera1") is read.scans[0]
    assert read.cameras.of("defocused") == read.defocused
    with pytest.raises(InputError, match="no cameras are named 'T'; there are focus"):
        read.cameras.named("T")


def test_the_old_attributes_are_views_of_the_parts(burst):
    read = sd_plugin.read_burst(**burst.options())
    changed = read.replace(seed=4, r0=2 * read.r0, exposure=None)
    changed.tail_method = "mean"
    assert (changed.model.seed, changed.model.tail_method, changed.frames.exposure) == (4, "mean", None)
    np.testing.assert_allclose(changed.seeing.r0.value, 2 * burst.r0)
    assert (read.seed, read.tail_method, read.names) == (0, "none", read.frames.names)


def test_a_channel_takes_the_role_of_the_attribute_that_it_is_put_in(burst):
    read = sd_plugin.read_burst(**burst.options())
    plain = sd_plugin.Channel("new", burst.defocused, np.arange(16), read.optics.wavelength)
    assert [each.role.name for each in read.replace(defocused=(plain,)).cameras] == ["focus", "defocused"]
    assert read.with_channels([read.channels[0], plain]).defocused[0].name == "new"
    assert read.with_channels([*read.channels, plain]).linked == (plain,)

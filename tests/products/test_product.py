import pickle
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table
from helpers import SMALL, restore_quickly
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot

from sd_plugin.kit import Cube, Product


@pytest.fixture(scope="module")
def products(restored_scan):
    (scan,) = restored_scan.scans.values()
    stokes = Cube.of_tunings(
        scan.data + 1, scan.meta, scan.wavelengths, planes=("STOKES", 1, "Stokes parameter"), noise=np.float32(2)
    )
    mask = np.zeros((3, *restored_scan.shape), bool)
    mask[1, 4, 5] = True
    tables = {"NOTES": Table({"PLANE": [0, 1, 2]})}
    own = Product.assembled(scan.data[:, 0], restored_scan.meta, noise=np.float32(3), mask=mask, tables=tables)
    return {"image": restored_scan, "scan": scan, "cube": stokes, "own": own}


@pytest.fixture(params=["image", "scan", "cube", "own"])
def product(request, products):
    return products[request.param]


def assert_same(found, due):
    assert type(found) is type(due)
    np.testing.assert_array_equal(found.data, due.data)
    np.testing.assert_array_equal(found.uncertainty.array, due.uncertainty.array)
    np.testing.assert_array_equal(found.mask, due.mask)
    assert list(found.tables) == list(due.tables)
    place = [1] * due.wcs.pixel_n_dim
    np.testing.assert_allclose(found.wcs.pixel_to_world_values(*place), due.wcs.pixel_to_world_values(*place))


def test_a_product_prints_its_kind_and_size(product):
    assert str(product).startswith(type(product).__name__)
    assert "128 x 128 pixels" in repr(product).splitlines()[0]


def test_a_product_pickles(product):
    again = pickle.loads(pickle.dumps(product))
    assert_same(again, product)
    assert list(again.parts) == list(product.parts)


def test_a_product_plots_its_pixels(product):
    figure = product.plot()
    shown = [picture.get_array() for panel in figure.axes for picture in panel.images]
    pyplot.close(figure)
    first = product.data[(0,) * (product.data.ndim - 2)]
    assert any(np.array_equal(each, first) for each in shown)


def test_a_product_is_written_with_checksums_and_read_again(product, tmp_path):
    product.write(tmp_path / "product.fits")
    with fits.open(tmp_path / "product.fits") as hdus:
        assert [hdu.verify_checksum() for hdu in hdus] == [1] * len(hdus)
    assert_same(type(product).from_file(tmp_path / "product.fits"), product)
    with pytest.raises(OSError, match="already exists"):
        product.write(tmp_path / "product.fits")


def test_a_failed_write_leaves_the_old_file(product, tmp_path, monkeypatch):
    def half(hdus, file, **options):
        file.write(b"SIMPLE")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "product.fits").write_text("old")
    monkeypatch.setattr(fits.HDUList, "writeto", half)
    with pytest.raises(OSError, match="No space left"):
        product.write(path, overwrite=True)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("product.fits", "old")]


@settings(max_examples=10, derandomize=True, deadline=None)
@given(kind=st.sampled_from(["scan", "cube"]), starts=st.tuples(*(st.integers(0, n) for n in (2, 1, 100, 100))))
def test_a_slice_keeps_the_coordinates_of_its_pixels(products, kind, starts):
    whole = products[kind]
    index = tuple(slice(start, None) for start in starts)
    part = whole[index]
    assert type(part) is type(whole)
    np.testing.assert_array_equal(part.data, whole.data[index])
    np.testing.assert_array_equal(part.wavelengths, whole.wavelengths[index[0]])
    corner = part.wcs.array_index_to_world_values(0, 0, 0, 0)
    np.testing.assert_allclose(corner, whole.wcs.array_index_to_world_values(*starts), rtol=1e-9)


@pytest.mark.parametrize("kind", ["scan", "cube"])
def test_one_plane_of_a_cube_is_stored_with_its_wavelength(products, kind, tmp_path):
    part = products[kind][2, 1, 10:50, 20:]
    part.write(tmp_path / "part.fits")
    again = type(part).from_file(tmp_path / "part.fits")
    assert_same(again, part)
    assert again.wavelengths == products[kind].wavelengths[2:]


def test_a_slice_of_a_scan_is_measured_anew(products):
    part = products["scan"][1:, :, :30, :30]
    np.testing.assert_allclose(part.states["LEVEL"], part.data.mean(axis=(2, 3), dtype=float).ravel())
    with pytest.raises(IndexError, match="no step"):
        products["scan"][::2]


def test_parts_of_any_kind_are_written_beside_the_image(products, tmp_path):
    image = restore_quickly(replace(SMALL, frames=6).run()).with_part("stokes", products["cube"])
    assert (image.scans, image.linked) == ({}, {})
    image.write(tmp_path / "out.fits")
    assert_same(Cube.from_file(tmp_path / "out.stokes.fits"), products["cube"])


def test_scans_can_be_changed_in_place_like_a_dict(products):
    image = products["image"].replace(scans=dict(products["image"].scans))
    image.scans["other"] = image.scans.pop("camera1")
    assert (list(image.parts), list(products["image"].parts)) == (["other"], ["camera1"])


def test_a_plain_image_can_be_linked_and_an_empty_file_be_filled(products, tmp_path):
    (tmp_path / "out.fits").touch()
    products["image"].replace(linked={"plain": CCDData(np.ones((4, 4)), unit="adu")}).write(tmp_path / "out.fits")
    assert fits.getdata(tmp_path / "out.plain.fits").sum() == 16


def test_a_corrected_wavelength_reaches_a_scan_s_coordinates(products, tmp_path):
    scan = products["scan"].replace()
    scan.states["WAVELENGTH"] += 1
    scan.write(tmp_path / "scan.fits")
    stored = fits.getdata(tmp_path / "scan.fits", "WCS-TAB")["WAVE"].ravel()
    np.testing.assert_allclose(stored, products["scan"].wavelengths.to_value("m") + 1e-9)


def test_a_part_of_an_image_has_not_the_contrast_of_the_whole(products):
    assert ("CONTRAST" in products["image"][10:40].meta, "CONTRAST" in products["image"].meta) == (False, True)

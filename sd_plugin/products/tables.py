"""A product's tables and arrays as the extensions of its file, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.support.arrays import Array, each_plane

_MAPPED_FROM = 2**26  # bytes


def table_hdus(tables: Mapping[str, Table]) -> list[fits.BinTableHDU]:
    """Each table as an extension of its name."""
    hdus = [fits.table_to_hdu(table) for table in tables.values()]
    for name, hdu in zip(tables, hdus, strict=True):
        hdu.name = name
    return hdus


def tables_in(hdus: fits.HDUList) -> dict[str, Table]:
    """A file's tables by the names of their extensions. NaN stays NaN, and is not masked."""
    return {hdu.name: Table.read(hdu, mask_invalid=False) for hdu in hdus[1:] if not hdu.is_image}


def array_in(hdu: Any) -> Array:
    """An image as float32, or as a mask if it is stored in bytes. A large one is mapped, and read as it is used."""
    place = hdu.fileinfo()
    kind: Any = {-32: ">f4", 8: bool}.get(hdu.header["BITPIX"])
    is_plain = not (place["file"].compression or place["file"].file_like or {"BSCALE", "BZERO"} & set(hdu.header))
    if not (kind and is_plain and place["datSpan"] >= _MAPPED_FROM):
        return np.asarray(hdu.data != 0 if kind is bool else hdu.data.astype(np.float32))
    try:
        return np.memmap(place["file"].name, kind, "c", place["datLoc"], hdu.shape)
    except OSError:  # the system will not promise memory for changes to all of it
        return np.memmap(place["file"].name, kind, "r", place["datLoc"], hdu.shape)


def single(data: Array) -> Array:
    """As float32 of either byte order, so that a cube which is mapped from a file is not copied."""
    return data if data.dtype.str[1:] == "f4" else np.asarray(data, np.float32)


def mask_hdu(mask: Array) -> fits.ImageHDU:
    """One plane if all are the same. Otherwise an axis along which it is only repeated has the length one."""
    own = np.asanyarray(mask, bool)[tuple(slice(None if stride else 1) for stride in mask.strides[:-2])]
    first = own[(0,) * (own.ndim - 2)]
    is_same = all(np.array_equal(plane, first) for plane in each_plane(own))
    return fits.ImageHDU((first if is_same else own).view(np.uint8), name="MASK")

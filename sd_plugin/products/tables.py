"""The one way in which products get into files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.io import fits
from astropy.table import Table

from sd_plugin.support.errors import warn
from sd_plugin.support.files.outputs import write_fits
from sd_plugin.support.files.paths import beside

if TYPE_CHECKING:
    from sd_plugin.products.product import Product


def write_product(
    product: "Product", target: Any, *, overwrite: bool = False, hdus: Any = None, **options: Any
) -> None:
    """The one writer of products. The main file, of these `hdus` if given, comes last, to vouch for its parts."""
    named = isinstance(target, str | os.PathLike)
    if product.parts and not named:
        warn(f"the linked objects and scans ({', '.join(product.parts)}) are not written, for they need a file's name")
    if named:
        target = Path(target).expanduser()
        paths = {beside(target, name): part for name, part in product.parts.items()}
        if taken := [path for path in (target, *paths) if path.exists() and not (overwrite or _is_empty(path))]:
            raise OSError(f"{taken[0]} already exists; give overwrite=True to replace it")
        for path, part in paths.items():
            write_product(part, path, overwrite=overwrite)
        overwrite = overwrite or _is_empty(target)
    hdus = hdus or product.to_hdu()
    hdus[0].header["NEXTEND"] = len(hdus) - 1, "extensions that follow"
    write_fits(target, hdus, overwrite=overwrite, **options)


def _is_empty(path: Path) -> bool:
    """Like astropy, the writer takes an empty file, such as a temporary one, for none."""
    return path.is_file() and not path.stat().st_size


def table_hdus(tables: Mapping[str, Table]) -> list[fits.BinTableHDU]:
    """Each table as an extension of its name."""
    hdus = [fits.table_to_hdu(table) for table in tables.values()]
    for name, hdu in zip(tables, hdus, strict=True):
        hdu.name = name
    return hdus


def tables_in(hdus: fits.HDUList) -> dict[str, Table]:
    """A file's tables by the names of their extensions. NaN stays NaN, and is not masked."""
    return {hdu.name: Table.read(hdu, mask_invalid=False) for hdu in hdus[1:] if not hdu.is_image}

"""Whatever a step makes: an array with its header, its tables and its file."""

import copy
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData, StdDevUncertainty
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from sd_plugin.data.header import as_header, forget_place, unit_of
from sd_plugin.products.plotting import draw_planes
from sd_plugin.products.tables import array_in, mask_hdu, single, table_hdus, tables_in
from sd_plugin.support.arrays import Array, each_plane, empty_cube, map_frames
from sd_plugin.support.errors import InputError, silenced, warn
from sd_plugin.support.files.outputs import write_fits
from sd_plugin.support.files.paths import beside
from sd_plugin.support.text import size_in_words


class Product(NDData):  # type: ignore[misc]
    """A result with a file of its own: an image, a cube, or a plugin's own array whose last two axes are the field.

    Every product prints, pickles, slices, plots and writes itself. A subclass need change only what differs: `summary`,
    `to_hdu` with `from_file`, `draw`, and `MEASURES`. `assembled` makes one.

    A slice of a cube keeps every axis, so that it is again a product with true coordinates. Files hold float32.

    Attributes
    ----------
    tables : mapping
        Tables that are stored in its file, by the name of their extension.
    parts : mapping
        The products that go with it, by name. Each is written beside it, as ``OUT.<name>.fits``.
    extras : mapping
        What other packages' steps have handed on. It is not stored.
    MEASURES : tuple of str
        The keywords that a change of the pixels makes untrue.
    """

    MEASURES: tuple[str, ...] = ()

    @cached_property
    def tables(self) -> Mapping[str, Table]:
        """See the class."""
        return {}

    @cached_property
    def parts(self) -> Mapping[str, "Product"]:
        """See the class."""
        return {}

    @cached_property
    def extras(self) -> Mapping[str, Any]:
        """See the class."""
        return {}

    @classmethod
    def assembled(
        cls,
        data: Array,
        header: fits.Header,
        *,
        noise: Array | None = None,
        mask: Array | None = None,
        tables: Mapping[str, Table] | None = None,
    ) -> Self:
        """A product whose unit and coordinates are its header's.

        Parameters
        ----------
        data : numpy.ndarray
            Its values.
        header : astropy.io.fits.Header
            It is copied. A tabulated coordinate may refer to one of the `tables`.
        noise, mask : numpy.ndarray, optional
            The standard error of each value, and true where one is not to be trusted. Both are broadcast to the data.
        tables : mapping, optional
            See the class.

        Returns
        -------
        Product
            Of this class.
        """
        header = as_header(header)
        product = cls(
            data,
            uncertainty=None if noise is None else StdDevUncertainty(np.broadcast_to(noise, data.shape), copy=False),
            mask=None if mask is None else np.broadcast_to(mask, data.shape),
            wcs=_coordinates(header, tables or {}, data.shape),
            meta=header,
            unit=unit_of(header) or "",
        )
        product.tables = dict(tables or {})
        return product

    @classmethod
    def from_file(cls, path: Any) -> Self:
        """Read a product that `write` has stored. A large one is mapped. Its parts have files of their own."""
        with fits.open(path, memmap=False) as hdus:
            if hdus[0].header["NAXIS"] < 2:
                raise InputError(f"{path}: has no image or cube in its primary HDU")
            return cls._from_hdus(hdus)

    @classmethod
    def _from_hdus(cls, hdus: fits.HDUList) -> Self:
        noise, mask = (array_in(hdus[name]) if name in hdus else None for name in ("UNCERT", "MASK"))
        return cls.assembled(array_in(hdus[0]), hdus[0].header, noise=noise, mask=mask, tables=tables_in(hdus))

    def to_hdu(self) -> fits.HDUList:
        """The content of its file: the data, the tables, and the extensions ``MASK`` and ``UNCERT``."""
        header = as_header(self.meta)
        header["LONGSTRN"] = "OGIP 1.0", "long strings go on in CONTINUE cards"
        if "WCSAXES" not in header and header["WCSAXES?"]:  # validators go by the largest count that is stated
            header.insert(0, ("WCSAXES", self.data.ndim))
        hdus = fits.HDUList([fits.PrimaryHDU(single(self.data), header), *table_hdus(self.tables)])
        if self.mask is not None:
            hdus.append(mask_hdu(np.asanyarray(self.mask)))
        if self._noise is not None:
            hdus.append(fits.ImageHDU(single(self._noise), name="UNCERT"))
        return hdus

    def write(self, path: Any, *, overwrite: bool = False) -> None:
        """Write it as FITS with checksums, and its parts beside it. No file is ever left half written.

        Parameters
        ----------
        path : path-like
            The file.
        overwrite : bool, optional
            Replace files that exist.
        """
        write_product(self, path, overwrite=overwrite)

    def replace(self, **changes: Any) -> Self:
        """A new product with these attributes changed. It shares the other arrays, and has its own ``meta``."""
        new = copy.copy(self)
        new.meta = self.meta.copy()
        new.tables = {name: table.copy() for name, table in self.tables.items()}
        for name, value in changes.items():
            if not hasattr(self, name):
                raise AttributeError(f"a {type(self).__name__} has no attribute '{name}'")
            attribute = getattr(type(self), name, None)
            setattr(new, f"_{name}" if isinstance(attribute, property) and not attribute.fset else name, value)
        if new.uncertainty is not None:  # it points back at its product, and goes with its grid
            fits_grid = new.uncertainty.array.shape == new.data.shape
            new.uncertainty = type(new.uncertainty)(new.uncertainty, copy=False) if fits_grid else None
        return new

    def with_part(self, name: str, part: "Product") -> Self:
        """A new product that has this part under this name."""
        return self.replace(parts={**self.parts, name: part})

    def with_planes(self, change: Callable[[Array], Array], noise_gain: float = 1.0) -> Self:
        """A new product in which a function has changed every plane: its own, and its parts'.

        Parameters
        ----------
        change : callable
            Takes a two-dimensional array, and returns a new one of the same shape.
        noise_gain : float, optional
            The factor by which that changes the noise.

        Returns
        -------
        Product
            The changed product.
        """
        parts = {name: part.with_planes(change, noise_gain) for name, part in self.parts.items()}
        new = self.replace(data=changed_planes(self.data, change), parts=parts)
        if self._noise is not None:
            noise = changed_planes(self._noise, lambda plane: plane * noise_gain) if noise_gain != 1 else self._noise
            new.uncertainty = StdDevUncertainty(noise, copy=False)
        new.void_measures()
        return new

    def void_measures(self) -> None:
        """Remove what was measured in the pixels. A step's `run` calls it when they have changed."""
        for key in self.MEASURES:
            self.meta.pop(key, None)

    def summary(self) -> list[str]:
        """What it holds, in a few lines."""
        planes = self.data.shape[:-2]
        count = f"{' x '.join(map(str, planes))} planes of " if planes else ""
        return [f"{type(self).__name__} of {count}{size_in_words(self.data.shape)}"]

    def __repr__(self) -> str:
        return "\n  ".join(self.summary() + [f"{name}: {part.summary()[0]}" for name, part in self.parts.items()])

    __str__ = __repr__

    def __copy__(self) -> Self:
        new = object.__new__(type(self))
        new.__dict__.update({key: each.copy() if type(each) is dict else each for key, each in vars(self).items()})
        return new

    def __getstate__(self) -> dict[str, Any]:
        """Astropy cannot unpickle a tabulated coordinate, so that is made anew from the header and the table."""
        tabulated = isinstance(self.wcs, WCS) and any(kind.endswith("-TAB") for kind in self.wcs.wcs.ctype)
        return {key: value for key, value in vars(self).items() if key != "_wcs" or not tabulated}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_wcs" not in state:
            self._wcs = _coordinates(self.meta, self.tables, self.data.shape)

    @property
    def _noise(self) -> Array | None:
        """The standard errors. Astropy's conversion would copy them even if they are that already."""
        if self.uncertainty is None:
            return None
        is_plain = isinstance(self.uncertainty, StdDevUncertainty)
        noise: Array = (self.uncertainty if is_plain else self.uncertainty.represent_as(StdDevUncertainty)).array
        return noise

    def __getitem__(self, item: Any) -> Any:
        return self._sliced(whole_axes(item, self.data.shape))

    def _sliced(self, index: tuple[slice, ...]) -> Self:
        header = self.meta.copy()
        for axis, part in enumerate(index[::-1], start=1):
            if part.start and f"CTYPE{axis}" in header:
                header[f"CRPIX{axis}"] = float(header.get(f"CRPIX{axis}") or 0) - part.start
        if self.data[index].shape[-2:] != self.data.shape[-2:]:
            forget_place(header)
        noise = None if self._noise is None else self._noise[index]
        mask = None if self.mask is None else np.broadcast_to(self.mask, self.data.shape)[index]
        part = self.assembled(self.data[index], header, noise=noise, mask=mask, tables=self.tables)
        part.void_measures()
        return part

    def plot(self) -> Any:
        """Show it.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure of pyplot's.
        """
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(13, 4.2), layout="compressed")
        figure.get_layout_engine().set(w_pad=0.1)  # type: ignore[union-attr, call-arg]
        self.draw(figure)
        return figure

    def draw(self, figure: Any) -> None:
        """Draw it in an empty figure: a few of its planes, from the first to the last."""
        places = list(np.ndindex(self.data.shape[:-2]))
        shown = [places[n] for n in np.unique(np.linspace(0, len(places) - 1, 4).round().astype(int))]
        draw_planes(figure, self, {self.plane_name(place): self.data[place] for place in shown})

    def plane_name(self, place: tuple[int, ...]) -> str:
        """The title of the plane with these indices."""
        return f"plane {', '.join(map(str, place))}" if place else ""


def changed_planes(data: Array, change: Callable[[Array], Array]) -> Array:
    """An array of any number of planes, with a function applied to each."""
    if data.flags.c_contiguous:
        return map_frames(data.reshape(-1, *data.shape[-2:]), lambda _, plane: change(plane)).reshape(data.shape)
    result = empty_cube(data.shape)
    for target, plane in zip(each_plane(result), each_plane(data), strict=True):
        target[:] = change(plane)
    return result


def whole_axes(item: Any, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """An index of numbers and slices as a slice for every axis, with its start and its stop."""
    given = list(item) if isinstance(item, tuple) else [item]
    place = next((n for n, each in enumerate(given) if each is Ellipsis), len(given))
    before = given[:place]
    after = given[place + 1 :]
    if len(before + after) > len(shape):
        raise IndexError(f"too many indices for {len(shape)} axes")
    index = []
    for each, length in zip(before + [slice(None)] * (len(shape) - len(before + after)) + after, shape, strict=True):
        chosen = range(length)[each] if isinstance(each, slice | int | np.integer) else None
        chosen = range(chosen, chosen + 1) if isinstance(chosen, int) else chosen
        if not chosen or chosen.step != 1:
            raise IndexError("a product takes numbers, and slices that are not empty and have no step; or index .data")
        index.append(slice(chosen.start, chosen.stop))
    return tuple(index)


def write_product(product: Product, target: Any, *, overwrite: bool = False, hdus: Any = None, **options: Any) -> None:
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


def _coordinates(header: fits.Header, tables: Mapping[str, Table], shape: tuple[int, ...]) -> WCS | None:
    if not any(f"CTYPE{axis}" in header for axis in range(1, len(shape) + 1)):
        return None
    with silenced(AstropyWarning):
        sizes = {"NAXIS": len(shape)} | {f"NAXIS{axis}": n for axis, n in enumerate(shape[::-1], start=1)}
        sized = fits.Header([*sizes.items(), *(card for card in header.cards if card.keyword not in sizes)])
        sized.remove("WCSAXES", ignore_missing=True)
        return WCS(sized, fits.HDUList([fits.PrimaryHDU(), *table_hdus(tables)]))

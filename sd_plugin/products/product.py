"""Whatever a step makes: an array with its header, its tables and its file."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData, StdDevUncertainty
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from sd_plugin.data.header import as_header, forget_place, unit_of
from sd_plugin.products.plotting import draw_planes
from sd_plugin.products.tables import table_hdus, tables_in, write_product
from sd_plugin.support.arrays import Array, map_frames
from sd_plugin.support.errors import InputError, silenced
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
    tables: Mapping[str, Table] = {}
    parts: Mapping[str, "Product"] = {}
    extras: Mapping[str, Any] = {}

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
        """Read a product that `write` has stored. Its parts have files of their own."""
        with fits.open(path, memmap=False) as hdus:
            if hdus[0].data is None or hdus[0].data.ndim < 2:
                raise InputError(f"{path}: has no image or cube in its primary HDU")
            return cls.assembled(
                hdus[0].data.astype(np.float32),
                hdus[0].header,
                noise=hdus["UNCERT"].data.astype(np.float32) if "UNCERT" in hdus else None,
                mask=hdus["MASK"].data != 0 if "MASK" in hdus else None,
                tables=tables_in(hdus),
            )

    def to_hdu(self) -> fits.HDUList:
        """The content of its file: the data, the tables, and the extensions ``MASK`` and ``UNCERT``."""
        header = as_header(self.meta)
        header["LONGSTRN"] = "OGIP 1.0", "long strings go on in CONTINUE cards"
        hdus = fits.HDUList([fits.PrimaryHDU(_single(self.data), header), *table_hdus(self.tables)])
        if self.mask is not None:
            hdus.append(fits.ImageHDU(np.array(_without_repeats(self.mask), np.uint8), name="MASK"))
        if self.uncertainty is not None:
            noise = self.uncertainty.represent_as(StdDevUncertainty).array
            hdus.append(fits.ImageHDU(np.array(noise, np.float32), name="UNCERT"))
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
        if new.uncertainty is not None:
            noise = new.uncertainty.represent_as(StdDevUncertainty).array
            new.uncertainty = StdDevUncertainty(noise * np.float32(noise_gain))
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
        new.__dict__.update(self.__dict__)
        return new

    def __getstate__(self) -> dict[str, Any]:
        """Astropy cannot unpickle a tabulated coordinate, so that is made anew from the header and the table."""
        tabulated = isinstance(self.wcs, WCS) and any(kind.endswith("-TAB") for kind in self.wcs.wcs.ctype)
        return {key: value for key, value in vars(self).items() if key != "_wcs" or not tabulated}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_wcs" not in state:
            self._wcs = _coordinates(self.meta, self.tables, self.data.shape)

    def __getitem__(self, item: Any) -> Any:
        return self._sliced(whole_axes(item, self.data.shape))

    def _sliced(self, index: tuple[slice, ...]) -> Self:
        header = self.meta.copy()
        for axis, part in enumerate(index[::-1], start=1):
            if part.start and f"CTYPE{axis}" in header:
                header[f"CRPIX{axis}"] = float(header.get(f"CRPIX{axis}") or 0) - part.start
        if self.data[index].shape[-2:] != self.data.shape[-2:]:
            forget_place(header)
        noise = self.uncertainty and self.uncertainty.represent_as(StdDevUncertainty).array[index]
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
    return map_frames(data.reshape(-1, *data.shape[-2:]), lambda _, plane: change(plane)).reshape(data.shape)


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


def _single(data: Array) -> Array:
    """As float32 of either byte order, so that a cube which is mapped from a file is not copied."""
    return data if data.dtype.str[1:] == "f4" else np.asarray(data, np.float32)


def _without_repeats(mask: Array) -> Array:
    """One plane of a mask that is the same in all."""
    first = mask[(0,) * (mask.ndim - 2)]
    return first if not any(mask.strides[:-2]) or np.all(mask == first) else mask


def _coordinates(header: fits.Header, tables: Mapping[str, Table], shape: tuple[int, ...]) -> WCS | None:
    if not any(f"CTYPE{axis}" in header for axis in range(1, len(shape) + 1)):
        return None
    with silenced(AstropyWarning):
        sizes = {"NAXIS": len(shape)} | {f"NAXIS{axis}": n for axis, n in enumerate(shape[::-1], start=1)}
        sized = fits.Header([*sizes.items(), *(card for card in header.cards if card.keyword not in sizes)])
        sized.remove("WCSAXES", ignore_missing=True)
        return WCS(sized, fits.HDUList([fits.PrimaryHDU(), *table_hdus(tables)]))

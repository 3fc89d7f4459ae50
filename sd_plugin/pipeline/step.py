"""The base class of every step."""

import copy
import inspect
import sys
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.data.header import as_header
from sd_plugin.data.provenance import record_step
from sd_plugin.data.restored import RestoredImage
from sd_plugin.options.parameter import Parameter, read_values
from sd_plugin.options.validation import faults
from sd_plugin.options.values import plain
from sd_plugin.support.errors import InputError, collect_warnings

__all__ = ["Step"]


class Step(ABC):
    """One operation on an `~astropy.nddata.NDData`.

    A subclass declares each parameter as a `Parameter`, and implements `process`. Its package names it in the
    entry-point group ``sd_plugin.steps``.

    Parameters
    ----------
    **parameters
        Values of the declared parameters.

    Attributes
    ----------
    needs, adds, removes : tuple of str
        What the data must have before the step, and has or lacks after it. The built-in words are ``frames``,
        ``one grid``, ``r0``, ``basis``, ``tail``, ``image`` and ``contrast``; a plugin may coin its own.
    solarnet : str
        The value of ``PRSTEPn``. By default, the class's name.

    Raises
    ------
    InputError
        If a parameter is unknown, missing, or of the wrong type, unit or range.
    """

    needs: tuple[str, ...] = ()
    adds: tuple[str, ...] = ()
    removes: tuple[str, ...] = ()
    solarnet: str = ""
    _code_digest = ""  # of a plugin file, which has no version to tell its editions apart

    def __init__(self, /, **parameters: Any) -> None:
        declared, schema = self.parameters(), self.schema()
        given = {key: value for key, value in parameters.items() if value is not None or key not in declared}
        self._given = read_values(declared, given)
        if found := faults({key: "" if value is None else value for key, value in self._given.items()}, schema):
            raise InputError(*found)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={value!r}' for key, value in plain(self._given).items())})"

    @abstractmethod
    def process(self, data: NDData) -> NDData:
        """Return new data, and leave `data` alone. Return `data` itself to say that there was nothing to do."""

    def check(self, burst: Burst) -> list[str]:
        """Why the step cannot work on this burst, as far as that shows before a pixel is read.

        `burst` is the pipeline's input with zeros for pixels. Of what earlier steps add, it has what they `foresee`.
        """
        return []

    def solarnet_for(self, result: NDData) -> str:
        """The value of ``PRSTEPn`` in this result. A step that does not always do the same can say what it did."""
        return self.solarnet or type(self).__name__

    def foresee(self, burst: Burst) -> Burst:
        """The burst as later steps' `check` should see it, if this step adds something that needs no pixels."""
        stale = [name for name in ("basis", "tail") if name in self.adds]
        return burst.replace(**dict.fromkeys(stale)) if stale else burst

    def outputs(self) -> list[Path]:
        """The files that the step writes itself. A pipeline checks them beforehand, as it does its own output."""
        return []

    def keep_alike(self, header: fits.Header) -> Self:
        """The step for the rest of a night, given the header of the night's first output.

        A step that chooses something from the data can fix that choice here, so that all bursts are treated alike.
        """
        return self

    def run(self, data: NDData) -> NDData:
        """`process` the data, keep what travels with them, and record the step in the header."""
        with collect_warnings() as warnings:
            result = self.process(data)
        if result is data and not warnings:
            return data
        if not isinstance(result, NDData):
            raise TypeError(f"{type(self).__name__}.process returned {type(result).__name__}, not an NDData")
        result = _carry_over(data, result)
        result.meta, result.uncertainty = as_header(result.meta), result.uncertainty  # which points back at its data
        if isinstance(data, RestoredImage) and "contrast" not in self.adds:
            _drop_stale_measures(data, result)
        package = type(self).__module__.partition(".")[0]
        library = package, self._code_digest or str(getattr(sys.modules.get(package), "__version__", "unknown"))
        record_step(
            result.meta,
            self.solarnet_for(result),
            type(self).__name__,
            library,
            recorded_parameters(self),
            warnings,
        )
        return result

    __call__ = run

    def replace(self, **changes: Any) -> Self:
        """A step like this one, with these parameters changed."""
        return type(self)(**self._given | changes)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """The declared parameters by name."""
        attributes = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
        return {value.name: value for value in attributes.values() if isinstance(value, Parameter)}

    @classmethod
    def schema(cls) -> dict[str, Any]:
        """The JSON Schema of the parameters."""
        return {
            "description": (inspect.getdoc(cls) or "").partition("\n")[0],
            "type": "object",
            "properties": {name: each.schema() for name, each in cls.parameters().items()},
            "required": [name for name, each in cls.parameters().items() if each.required],
            "additionalProperties": False,
        }


def recorded_parameters(step: Step) -> dict[str, Any]:
    """The values that a step's result depends on, as a pipeline file would hold them."""
    return dict(plain({name: each.__get__(step) for name, each in step.parameters().items() if each.recorded}))


def path_parameters(step: Step) -> dict[str, Any]:
    """The values of a step's parameters that name files, where they are given."""
    values = {name: each.__get__(step) for name, each in step.parameters().items() if each.kind_object.names_files}
    return {name: value for name, value in values.items() if value is not None}


def _drop_stale_measures(before: RestoredImage, after: NDData) -> None:
    if after.meta.get(cards.CONTRAST) == before.meta.get(cards.CONTRAST) and not np.array_equal(
        before.data, after.data
    ):
        cards.remove(after.meta, *cards.MEASURES)
        if isinstance(after, RestoredImage):
            after.power = None


def _carry_over(before: NDData, after: NDData) -> NDData:
    """Put back what a step that returns a plain NDData or CCDData has left behind."""
    if isinstance(after, Burst) or not isinstance(before, Burst | RestoredImage) or after.data.ndim != before.data.ndim:
        return copy.copy(after)
    if isinstance(after, RestoredImage) and after.frames is not None:
        return copy.copy(after)
    same_grid = after.data.shape == before.data.shape
    changes = {"data": np.asanyarray(after.data, np.float32), "meta": after.meta or before.meta}
    for key in ("unit", "wcs", "mask", "uncertainty"):
        value = getattr(after, key)
        if value is not None or (key != "unit" and not same_grid):
            changes[key] = value
    if isinstance(before, Burst) and np.ndim(mask := changes.get("mask", False)) == 3:
        changes |= {"data": np.where(mask, np.float32(np.nan), changes["data"]), "mask": before.mask}
    return before.replace(**changes)

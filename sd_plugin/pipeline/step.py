"""The base class of every step."""

import inspect
import sys
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Self

from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data.burst import Burst
from sd_plugin.data.provenance import record_remarks, record_step, record_warnings
from sd_plugin.options.parameter import Parameter, read_values
from sd_plugin.options.per_camera import PerCamera
from sd_plugin.options.validation import faults
from sd_plugin.options.values import plain
from sd_plugin.pipeline.carry import carried_over, changed_parts
from sd_plugin.products.product import Product
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, collect_remarks, collect_warnings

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
    makes : tuple of str
        The names of the products that the step adds to an image's ``parts``. A pipeline checks their files beforehand,
        and a night is not done without them.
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
    makes: tuple[str, ...] = ()
    solarnet: str = ""
    _code_digest = ""  # of a plugin file, which has no version to tell its editions apart

    def __init__(self, /, **parameters: Any) -> None:
        declared = self.parameters()
        given = {key: value for key, value in parameters.items() if value is not None or key not in declared}
        self._given = read_values(declared, given)
        if found := faults({key: "" if value is None else value for key, value in self._given.items()}, self.schema()):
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

    def check_frames(self, burst: Burst) -> list[str]:
        """Why a step that follows the restoration could not work, as far as that shows in the calibrated burst.

        A pipeline asks just before the frames are restored, so that no time is lost on them.
        """
        return []

    def solarnet_for(self, result: NDData) -> str:
        """The value of ``PRSTEPn`` in this result. A step that does not always do the same can say what it did."""
        return self.solarnet or type(self).__name__

    def foresee(self, burst: Burst) -> Burst:
        """The burst as later steps' `check` should see it, if this step adds something that needs no pixels."""
        stale = [name for name in ("basis", "tail") if name in self.adds]
        return burst.replace(**dict.fromkeys(stale)) if stale else burst

    def needed_frames(self, burst: Burst) -> Array | None:
        """The numbers of the focused frames that the step needs, if it would drop the others unseen.

        A pipeline then reads only these and their partners. `burst` is its input with zeros for pixels.
        """
        return None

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
        with collect_warnings() as warnings, collect_remarks() as remarks:
            try:
                result = self.process(data)
            except SystemExit as error:  # as from a program's main(); it must not end a night
                raise RuntimeError(f"{type(self).__name__} has called exit({error.code})") from None
        if result is data and not warnings and not remarks:
            return data
        if not isinstance(result, NDData):
            raise TypeError(f"{type(self).__name__}.process returned {type(result).__name__}, not an NDData")
        result = carried_over(data, result)
        self._record(result.meta, result)
        record_remarks(result.meta, remarks)
        record_warnings(result.meta, warnings)
        if isinstance(result, Product):
            if absent := [name for name in self.makes if name not in result.parts]:
                raise TypeError(f"{type(self).__name__} declares that it makes '{absent[0]}', but has not")
            changed = {name: result.parts[name].replace() for name in changed_parts(data, result)}
            for part in changed.values():
                self._record(part.meta, result)
            result.parts = {**result.parts, **changed}
        return result

    def _record(self, header: fits.Header, result: NDData) -> None:
        package = type(self).__module__.partition(".")[0]
        version = self._code_digest or str(getattr(sys.modules.get(package), "__version__", "unknown"))
        record_step(
            header,
            kind=self.solarnet_for(result),
            procedure=type(self).__name__,
            library=(package, version),
            parameters=recorded_parameters(self),
        )

    __call__ = run

    def replace(self, **changes: Any) -> Self:
        """A step like this one, with these parameters changed."""
        return type(self)(**self._given | changes)

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """The declared parameters by name."""
        attributes = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
        declared: dict[str, Parameter] = {}
        for value in attributes.values():
            if isinstance(value, PerCamera):
                declared |= value.parameters
            elif isinstance(value, Parameter):
                declared[value.name] = value
        return declared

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

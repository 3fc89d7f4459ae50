"""A group of options as a typed dataclass, each of whose fields is declared by a `Parameter`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

from sd_plugin.options.parameter import Parameter
from sd_plugin.options.place import Place


class Option(NamedTuple):
    """A parameter of a group, and where it is offered. `option` describes the attributes."""

    parameter: Parameter
    part: str
    flat: str
    in_file_only: bool


def option(
    parameter: Parameter, *, absent: Any = None, part: str = "", flat: str = "", in_file_only: bool = False
) -> Any:
    """Make a parameter a field of a `Group`.

    Parameters
    ----------
    parameter : Parameter
        Its default is only shown, since headers and presets come before it.
    absent : object, optional
        The field's value if the option is not given.
    part : str, optional
        The schema file that it is published in, if not that of the pipeline.
    flat : str, optional
        For a camera's option, its name in `sd_plugin.restore` and in the command, after its role's prefix.
    in_file_only : bool, optional
        Whether those two lack it.
    """
    return field(default=absent, metadata={"option": Option(parameter, part, flat, in_file_only)})


@dataclass(frozen=True, eq=False)
class Group:
    """Options that are given together in one mapping."""

    @classmethod
    def options(cls) -> dict[str, Option]:
        """The declared options by name."""
        return {each.name: each.metadata["option"] for each in fields(cls) if each.metadata}

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """Their parameters by name."""
        return {name: each.parameter for name, each in cls.options().items()}

    @classmethod
    def schema(cls, part: str | None = None) -> dict[str, Any]:
        """The JSON Schema of the group, or of the options that are published in one `part`."""
        own = {name: each.parameter for name, each in cls.options().items() if part in (None, each.part)}
        return {
            "type": "object",
            "required": [name for name, each in own.items() if each.required],
            "additionalProperties": part is not None,
            "properties": {name: each.schema() for name, each in own.items()},
        }

    @classmethod
    def converted(cls, given: Mapping[str, Any]) -> Self:
        """The group with these values, which have passed its schema."""
        kinds = {name: each.kind_object for name, each in cls.parameters().items()}
        return cls(**{name: kinds[name].convert(value) for name, value in given.items() if value is not None})

    def located(self, place: Place) -> Self:
        """The group with its paths made those of one burst."""
        changes = {
            each.name: each.metadata["option"].parameter.kind_object.located(getattr(self, each.name), place)
            for each in fields(self)
            if each.metadata
        }
        return replace(self, **changes)

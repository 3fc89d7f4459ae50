"""Parameters of a step that have a value for each camera."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from sd_plugin.data.burst import Burst
from sd_plugin.data.roles import FOCUS, ROLES, Role
from sd_plugin.options.kinds import Kind
from sd_plugin.options.parameter import Parameter
from sd_plugin.support.errors import InputError

_EACH = " Give one for all, or one for each."


class PerCamera:
    """Declares parameters once for all cameras, as a class attribute of a `Step`.

    The step gets a parameter for each role: ``dark`` for the focused camera, and ``defocused_dark``, ``scan_dark`` and
    so on for the others, each of which takes one value for all cameras of that role or a list of one for each.

    On a step, the attribute is a function of a burst. For each of ``burst.cameras`` it gives an object with that
    camera's values as attributes. It raises `InputError` if a list does not fit the cameras.

    Parameters
    ----------
    roles : callable, optional
        Tells whether a `Role` gets the parameters. By default, all do.
    split : callable, optional
        Turns a value and its parameter's name into the list of cameras' values, for values that are lists themselves.
    of_states : mapping, optional
        For some of the parameters, a sentence that is added to their meaning for a scan's cameras.
    **parameters : Parameter
        In their meanings, ``{cameras}`` stands for the cameras of a role.

    Examples
    --------
    >>> class Offset(Step):  # doctest: +SKIP
    ...     offsets = PerCamera(offset=Parameter(Path, None, "The offset of {cameras}."))
    ...
    ...     def process(self, burst):
    ...         for camera, own in zip(burst.cameras, self.offsets(burst)):
    ...             print(camera.name, own.offset)
    """

    def __init__(
        self,
        *,
        roles: Callable[[Role], bool] = lambda role: True,
        split: Callable[[Any, str], Any] = lambda value, name: value,
        of_states: Mapping[str, str] | None = None,
        **parameters: Parameter,
    ) -> None:
        self._names = list(parameters)
        self._roles = [role for role in ROLES if roles(role)]
        self._split = split
        #: The step's parameters by name.
        self.parameters = {
            role.prefix + name: _for_role(parameter, role, name, of_states or {})
            for role in self._roles
            for name, parameter in parameters.items()
        }

    def __set_name__(self, owner: type, name: str) -> None:
        for key, parameter in self.parameters.items():
            setattr(owner, key, parameter)

    def __get__(self, step: Any, owner: type | None = None) -> Any:
        return self if step is None else lambda burst: self._values(step, burst)

    def _values(self, step: Any, burst: Burst) -> list[SimpleNamespace]:
        cameras = burst.cameras
        values = [SimpleNamespace(**dict.fromkeys(self._names)) for _ in cameras]
        for role in self._roles:
            own = [each for each, camera in zip(values, cameras, strict=True) if camera.role == role]
            for name in self._names:
                key = role.prefix + name
                given = getattr(step, key)
                if given is not None and (own or key in step._given):  # a default needs no camera
                    shared = [given] if role == FOCUS else _one_each(self._split(given, key), len(own), key)
                    for each, value in zip(own, shared, strict=True):
                        setattr(each, name, value)
        return values


class _OneOrEach(Kind):
    """A value of a parameter, or a list of them."""

    def __init__(self, parameter: Parameter) -> None:
        self._one = parameter.kind_object
        self._schema = {key: rule for key, rule in parameter.schema().items() if key not in ("description", "default")}
        self.words = self._one.words
        self.metavar = self._one.metavar

    def schema(self) -> dict[str, Any]:
        return {"if": {"type": "array"}, "then": {"items": self._schema}, "else": self._schema}

    def read(self, value: Any) -> Any:
        return list(map(self._one.read, value)) if isinstance(value, list | tuple) else self._one.read(value)

    def convert(self, value: Any) -> Any:
        return list(map(self._one.convert, value)) if isinstance(value, list | tuple) else self._one.convert(value)


def _for_role(parameter: Parameter, role: Role, name: str, of_states: Mapping[str, str]) -> Parameter:
    doc = parameter.doc.replace("{cameras}", role.words)
    if role.shows == "states" and name in of_states:
        doc += f" {of_states[name]}"
    if role == FOCUS:
        own = replace(parameter, doc=doc)
    elif parameter.kind in (list, Path):  # these take lists as it is
        own = replace(parameter, doc=doc + _EACH)
    else:
        kind = _OneOrEach(parameter)
        own = Parameter(kind, parameter.default, doc + _EACH, required=parameter.required, recorded=parameter.recorded)
    own.name = role.prefix + name
    own._for_each_camera = role != FOCUS
    return own


def _one_each(value: Any, count: int, name: str) -> list[Any]:
    """A value for each of `count` cameras, from one for all or from a list of one for each."""
    if not count:
        raise InputError(f"{name}: is given, but there is no such channel")
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) == count:
        return list(value)
    if count == 1 or len(value) == 1:
        return [value[0] if len(value) == 1 else value] * count
    raise InputError(f"{name}: has {len(value)} entries for {count} channels; give one for all, or one for each")

"""The keywords of `sd_plugin.restore`, which are also the command's options, and their way to a pipeline's input."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sd_plugin.data.roles import ROLES, Role
from sd_plugin.options.input import Input
from sd_plugin.options.input_kinds import CameraList
from sd_plugin.options.parameter import Parameter
from sd_plugin.options.values import gathered
from sd_plugin.support.errors import InputError


class FlatOption(NamedTuple):
    """A parameter as a keyword and as an option of a command. A `repeated` one is given once for each camera."""

    parameter: Parameter
    repeated: bool


def input_options() -> dict[str, FlatOption]:
    """The options of `sd_plugin.read_burst`. A role's name stands for its cameras' files."""
    options: dict[str, FlatOption] = {}
    roles = {role.name: role for role in ROLES}
    for name, option in Input.options().items():
        kind = option.parameter.kind_object
        if isinstance(kind, CameraList):
            own = kind.group.parameters()
            flat_names = {"files": name} | _flat_names(roles[name], kind)
            options |= {flat: FlatOption(own[key], repeated=True) for key, flat in flat_names.items()}
        elif name != "files" and not option.in_file_only:
            options[name] = FlatOption(option.parameter, repeated=kind.repeated)
    return options


def nested_input(frames: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with each further camera's gathered in a mapping, as a pipeline file has them."""
    if isinstance(frames, np.ndarray) and frames.ndim < 2 and frames.dtype.kind not in "UO":
        raise InputError(f"an array of {frames.size} values is not an image or a cube of frames")
    source = {"files": frames} | {key: value for key, value in options.items() if value is not None}
    declared = Input.parameters()
    for role in (each for each in ROLES if each.name in declared):
        flat_names = _flat_names(role, declared[role.name].kind)
        values = {key: (flat, gathered(source.pop(flat))) for key, flat in flat_names.items() if flat in source}
        given = gathered(source.get(role.name))  # whether it is one camera or several shows only in a list
        if given is not None and not _is_nested(given):
            source[role.name] = _cameras(role, given, values, flat_names)
        elif values:
            flat, _ = next(iter(values.values()))
            raise InputError(f"{flat} is given, but no {role.name} frames: give {flag(role.name)}")
        elif given is not None:
            source[role.name] = given
    return source


def flag(option: str) -> str:
    """An option as messages name it: for the command, and for Python and pipeline files."""
    return f"--{option.replace('_', '-')} ({option})"


def _flat_names(role: Role, cameras: Any) -> dict[str, str]:
    prefix = "" if role.bare_options else role.prefix
    return {key: prefix + option.flat for key, option in cameras.group.options().items() if option.flat}


def _cameras(
    role: Role,
    given: Any,
    values: Mapping[str, tuple[str, Any]],
    flat_names: Mapping[str, str],
) -> list[dict[str, Any]]:
    if role.is_fitted:  # a list is one camera's frames, unless the defocus is a list too
        defocus = flag(flat_names["defocus"])
        if "defocus" not in values:
            raise InputError(f"a defocused channel needs its defocus: give {defocus}, such as 1 for one wave")
        amounts = values["defocus"][1]
        several = isinstance(amounts, list | tuple) or len(_listed(amounts)) > 1
        if several and (not isinstance(given, list | tuple) or len(given) != len(amounts)):
            raise InputError(f"give one {defocus} for each defocused channel")
    else:
        several = isinstance(given, list | tuple) and all(isinstance(each, str | os.PathLike | list) for each in given)
    if isinstance(given, Mapping):
        cameras = [{"files": files, "name": name} for name, files in given.items()]
    else:
        cameras = [{"files": files} for files in (given if several else [given])]
    for key, (flat, value) in values.items():
        if len(each := _listed(value)) not in (1, len(cameras)):
            raise InputError(f"give one {flag(flat)} for all {role.name} objects, or one for each")
        cameras = [camera | {key: each[n % len(each)]} for n, camera in enumerate(cameras)]
    return cameras


def _is_nested(value: Any) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, Mapping) and ("files" in first or "states" in first)


def _listed(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]

"""From the keywords of `sd_plugin.restore`, which are also the command's options, to a pipeline's ``input``."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from sd_plugin.options.input import INPUT_SCHEMA
from sd_plugin.options.validation import gathered
from sd_plugin.support.errors import InputError


def nested_input(frames: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with each further camera's gathered in a mapping, as a pipeline file has them."""
    frames, options = gathered(frames), gathered(dict(options))
    if isinstance(frames, np.ndarray) and frames.ndim < 2:
        raise InputError(f"an array of {frames.size} values is not an image or a cube of frames")
    source = {"files": frames} | {key: value for key, value in options.items() if value is not None}
    for group, schema in INPUT_SCHEMA["properties"].items():
        own = schema.get("items", {}).get("properties", {})
        values = {key: (flat, source.pop(flat)) for key in own if (flat := own[key].get("x-flat")) in source}
        if own and group in source and not _is_nested(source[group]):
            source[group] = _cameras(group, source[group], values)
        elif values:
            flat, _ = next(iter(values.values()))
            raise InputError(f"{flat} is given, but no {group} frames: give {flag(group)}")
    return source


def flag(option: str) -> str:
    """An option as messages name it: for the command, and for Python and pipeline files."""
    return f"--{option.replace('_', '-')} ({option})"


def _cameras(group: str, given: Any, values: Mapping[str, tuple[str, Any]]) -> list[dict[str, Any]]:
    if group == "defocused":  # a list is one camera's frames, unless the defocus is a list too
        if "defocus" not in values:
            raise InputError(f"a defocused channel needs its defocus: give {flag('defocus')}, such as 1 for one wave")
        amounts = values["defocus"][1]
        several = isinstance(amounts, list | tuple) or len(_listed(amounts)) > 1
        if several and (not isinstance(given, list | tuple) or len(given) != len(amounts)):
            raise InputError(f"give one {flag('defocus')} for each defocused channel")
    else:
        several = isinstance(given, list | tuple) and all(isinstance(each, str | os.PathLike | list) for each in given)
    if isinstance(given, Mapping):
        cameras = [{"files": files, "name": name} for name, files in given.items()]
    else:
        cameras = [{"files": files} for files in (given if several else [given])]
    for key, (flat, value) in values.items():
        if len(each := _listed(value)) not in (1, len(cameras)):
            raise InputError(f"give one {flag(flat)} for all {group} objects, or one for each")
        cameras = [camera | {key: each[n % len(each)]} for n, camera in enumerate(cameras)]
    return cameras


def _is_nested(value: Any) -> bool:
    first = value[0] if isinstance(value, list | tuple) and value else value
    return isinstance(first, Mapping) and ("files" in first or "states" in first)


def _listed(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]

"""Parameters that are given for each camera."""

from typing import Any

from sd_plugin import InputError


def one_each(value: Any, count: int, name: str) -> list[Any]:
    """A parameter's value for each of `count` channels, from one for all or a list of one for each."""
    if value is not None and not count:
        raise InputError(f"{name}: is given, but there is no such channel")
    if value is None or not isinstance(value, list | tuple):
        return [value] * count
    if len(value) == count:
        return list(value)
    if count == 1 or len(value) == 1:
        return [value[0] if len(value) == 1 else value] * count
    raise InputError(f"{name}: has {len(value)} entries for {count} channels; give one for all, or one for each")

"""Parameters that are given for each camera, and the cameras' sizes."""

from collections.abc import Callable, Sequence
from typing import Any

from sd_plugin import Burst, Channel, InputError, Step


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


def for_cameras(
    step: Step, burst: Burst, name: str, read: Callable[[Any, str], Any] = lambda value, name: value
) -> list[Any]:
    """For each further channel, its value of ``defocused_<name>``, ``linked_<name>`` or ``scan_<name>``."""
    values = []
    for group, channels in (("defocused", burst.defocused), ("linked", burst.linked), ("scan", burst.scans)):
        key = f"{group}_{name}"
        values += one_each(read(getattr(step, key), key), len(channels), key)
    return values


def camera_shape(channel: Channel) -> tuple[int, ...]:
    """The rows and columns of the camera's whole frames."""
    return channel.uncropped or channel.data.shape[1:]


def size_in_words(shape: Sequence[int]) -> str:
    """The size of a frame, or of a cube's frames."""
    return f"{shape[-1]} x {shape[-2]} pixels"

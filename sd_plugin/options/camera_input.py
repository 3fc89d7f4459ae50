"""The options of a further camera, which follow from what its role shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import astropy.units as u

from sd_plugin.data.roles import FOCUS, ROLES
from sd_plugin.options.group import Group, Option, option
from sd_plugin.options.input_kinds import CameraList, Defocus, FrameFiles, StateFiles, WrittenMeasure
from sd_plugin.options.kinds import Integer, Numbers, Text
from sd_plugin.options.parameter import Parameter

#: Frames in any form that is read: paths, globs and folders, or data in memory.
Frames = Any

FRAME_FILES = FrameFiles()

WAVELENGTH = WrittenMeasure("nm", 100, 30000, example="538 nm")
COUNT = Integer(minimum=0)
TRIM = Numbers(COUNT, least=1, most=2, example=(1, 0))
TRIM_DOC = "Leave out so many frames at the start, and at the end, of each of {} cubes."
_NAME = Text("line_core", pattern=r"^[^/\\]+$")


@dataclass(frozen=True, eq=False)
class DefocusedInput(Group):
    """A defocused camera."""

    files: Frames = option(
        Parameter(FRAME_FILES, None, "The frames of a simultaneous defocused camera.", required=True)
    )
    defocus: u.Quantity = option(
        Parameter(
            Defocus(),
            None,
            "The camera's defocus: a bare number is waves peak to valley, 1.8rad is rms, and 3.35mm is its "
            "displacement.",
            required=True,
        ),
        flat="defocus",
    )
    trim: tuple[int, ...] | None = option(Parameter(TRIM, None, TRIM_DOC.format("the camera's")))


@dataclass(frozen=True, eq=False)
class LinkedInput(Group):
    """A further object that was seen through the same wavefronts."""

    files: Frames = option(
        Parameter(
            FRAME_FILES,
            None,
            "The frames of another object seen through the same wavefronts, matched by time. It is written to "
            "OUT.<name>.fits.",
            required=True,
        )
    )
    name: str | None = option(
        Parameter(_NAME, None, "The object's name in the output's file name. By default, the stem of its file.")
    )
    wavelength: u.Quantity | None = option(
        Parameter(WAVELENGTH, None, "The object's wavelength. By default, from its header, or else the wide band's."),
        flat="wavelength",
    )


@dataclass(frozen=True, eq=False)
class ScanInput(Group):
    """A narrow-band camera that steps through the states of a line scan."""

    files: Frames = option(
        Parameter(
            FRAME_FILES,
            None,
            "All frames of a narrow-band camera that steps through a line: a folder, a glob or a file. They are sorted "
            "into states, and written as the cube OUT.<name>.fits.",
        )
    )
    name: str | None = option(
        Parameter(_NAME, None, "The camera's name in the cube's file name. By default, that of its folder or file.")
    )
    states: Mapping[str, Frames] | None = option(
        Parameter(
            StateFiles(), None, "In the place of files: each state's name, such as 6302_-240_lc0, with its own files."
        )
    )
    wavelength: u.Quantity | None = option(
        Parameter(WAVELENGTH, None, "The camera's wavelength. By default, the middle of its tunings.")
    )
    trim: tuple[int, ...] | None = option(Parameter(TRIM, None, TRIM_DOC.format("the camera's")))


_GROUPS: dict[str, type[Group]] = {"wide band": DefocusedInput, "object": LinkedInput, "states": ScanInput}


def role_options() -> dict[str, Option]:
    """For each role of a further camera, the option that lists such cameras."""
    options = {}
    for role in (each for each in ROLES if each != FOCUS):
        kind = CameraList(_GROUPS[role.shows], most=role.most, example=role.example or "frames.fits")
        options[role.name] = Option(Parameter(kind, None, role.doc), part="diversity", flat="", in_file_only=False)
    return options

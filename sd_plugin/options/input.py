"""The options that describe a burst. Each is declared here once; ``docs/make_reference.py`` publishes them."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import astropy.units as u
import numpy as np
from astropy.table import Table

from sd_plugin.data.presets import PRESETS
from sd_plugin.options.kinds import (
    FILES,
    NUMBER,
    Kind,
    channels,
    choice,
    filled,
    measure,
    number,
    numbers,
    object_schema,
    option,
    text,
)
from sd_plugin.options.validation import faults, gathered, quantity, tidy
from sd_plugin.support.errors import InputError
from sd_plugin.support.paths import expanded

#: Frames in any form that is read: paths, globs and folders, or data in memory.
Frames = Any

R0_VALUE = measure("m", 0.005, 10, "12 cm")

_WAVELENGTH = measure("nm", 100, 30000, "538 nm")
_FRACTION = number(0, 1).schema
_EFFICIENCY = Kind(
    _FRACTION | {"type": ["number", "array"], "minItems": 1, "items": _FRACTION, "examples": [0.5]},
    lambda value: tuple(np.atleast_1d(value).astype(float).tolist()),
)
_DEFOCUS = Kind(
    {"type": ["number", "string"], "minimum": -10, "maximum": 10, "examples": [1]}
    | {"pattern": NUMBER + r"(waves?|rad|m|cm|mm|um|µm|micron)?\s*$"},
    lambda value: quantity(re.sub(r"waves?\s*$", "", value) if isinstance(value, str) else value),
)
_NO_PATH = NUMBER + r"[A-Za-zµ]{0,11}\s*$"


def _typed_r0(value: Any) -> Any:
    if hasattr(value, "colnames") or (isinstance(value, str) and value == "estimate"):
        return value
    if isinstance(value, os.PathLike) or (isinstance(value, str) and not re.match(_NO_PATH, value)):
        return Path(expanded(value))
    each = [value] if isinstance(value, str) or not np.iterable(value) else value
    return [quantity(item).to_value(u.m) for item in each] * u.m


_R0 = Kind(
    {"type": ["string", "array"], "minLength": 1, "minItems": 1, "items": R0_VALUE.schema, "examples": ["12 cm"]}
    | {"x-path": True, "if": {"type": "string", "pattern": _NO_PATH}, "then": R0_VALUE.schema},
    _typed_r0,
)


_COUNT = Kind({"type": "integer", "minimum": 0}, int)
_TRIM = numbers(_COUNT, 1, 2, (1, 0))
_TRIM_DOC = "Leave out so many frames at the start, and at the end, of each of {} cubes."
_NAME = text("line_core", pattern=r"^[^/\\]+$")
_KEYWORDS = Kind(
    {"type": ["string", "array"], "pattern": r"^\s*[\w-]+\s*(,\s*[\w-]+\s*)?$", "examples": ["TUNING,MODSTATE"]}
    | {"minItems": 1, "maxItems": 2, "items": {"type": "string", "pattern": r"^[\w-]+$"}},
    lambda value: tuple(key.strip().upper() for key in (value.split(",") if isinstance(value, str) else value)),
)


@dataclass(frozen=True, eq=False)
class DefocusedInput:
    """A defocused camera."""

    files: Frames = option(FILES, "The frames of a simultaneous defocused camera.", needed=True)
    defocus: u.Quantity = option(
        _DEFOCUS,
        "The camera's defocus: a bare number is waves peak to valley, 1.8rad is rms, and 3.35mm is its displacement.",
        needed=True,
        flat="defocus",
    )
    trim: tuple[int, ...] | None = option(_TRIM, _TRIM_DOC.format("the camera's"))


@dataclass(frozen=True, eq=False)
class LinkedInput:
    """A further object that was seen through the same wavefronts."""

    files: Frames = option(
        FILES,
        "The frames of another object seen through the same wavefronts, matched by time. It is written to "
        "OUT.<name>.fits.",
        needed=True,
    )
    name: str | None = option(
        _NAME,
        "The object's name in the output's file name. By default, the stem of its file.",
    )
    wavelength: u.Quantity | None = option(
        _WAVELENGTH,
        "The object's wavelength. By default, from its header, or else the wide band's.",
        flat="linked_wavelength",
    )


@dataclass(frozen=True, eq=False)
class ScanInput:
    """A narrow-band camera that steps through the states of a line scan."""

    files: Frames = option(
        FILES,
        "All frames of a narrow-band camera that steps through a line: a folder, a glob or a file. They are sorted "
        "into states, and written as the cube OUT.<name>.fits.",
    )
    name: str | None = option(
        _NAME, "The camera's name in the cube's file name. By default, that of its folder or file."
    )
    states: Mapping[str, Frames] | None = option(
        Kind(
            {
                "type": "object",
                "minProperties": 1,
                "maxProperties": 5000,
                "additionalProperties": {"type": ["string", "array"]},
            },
            expanded,
        ),
        "In the place of files: each state's name, such as 6302_-240_lc0, with its own files.",
    )
    wavelength: u.Quantity | None = option(
        _WAVELENGTH, "The camera's wavelength. By default, the middle of its tunings."
    )
    trim: tuple[int, ...] | None = option(_TRIM, _TRIM_DOC.format("the camera's"))


@dataclass(frozen=True, eq=False)
class Input:
    """The key ``input`` of a pipeline, checked and typed. None means that an option was not given."""

    files: Frames = option(
        FILES, "The focused frames: a file, a glob, a folder, or a list of them. file.fits[2] picks an HDU."
    )
    frame_range: tuple[int, int] | None = option(
        numbers(_COUNT, 2, 2, (0, 100)),
        "Use only the frames from the first number up to, but without, the second, counted from 0 in time order.",
    )
    trim: tuple[int, ...] | None = option(_TRIM, _TRIM_DOC.format("the focused"), in_file_only=True)
    crop: tuple[int, ...] | None = option(
        numbers(_COUNT, 4, 4, (200, 456, 0, 256)),
        "Read and restore only the part [x0, x1, y0, y1] of the focused frames: pixels from 0, without x1 and y1.",
    )
    file_numbers: Mapping[str, int] | None = option(
        Kind({"type": "object", "additionalProperties": _COUNT.schema}, dict),
        "The names of files, each with the number of its first frame, for pairing cameras whose headers have none.",
        in_file_only=True,
    )
    start: str | None = option(
        text("2024-06-01T08:30:00"),
        "The time of the first frame, in UTC unless a zone is given. By default, from the headers.",
    )
    cadence: u.Quantity | None = option(
        measure("s", 1e-6, 3600, "50 ms"), "The time from one frame to the next. By default, from the headers."
    )
    exposure: u.Quantity | None = option(
        measure("s", 0, 1, "12 ms"),
        "The length of one exposure, during which the wind smears the wavefront. By default, from the headers.",
    )

    instrument: str | None = option(
        choice(*PRESETS),
        "A preset for values that neither the options nor the headers give. By default, the one that TELESCOP and "
        "INSTRUME name.",
        part="optics",
    )
    diameter: u.Quantity | None = option(measure("m", 0.05, 50, "0.97 m"), "The telescope's aperture.", part="optics")
    obscuration: float | None = option(
        number(0, 0.8), "The central obscuration's diameter over the aperture's.", part="optics", default=0
    )
    wavelength: u.Quantity | None = option(_WAVELENGTH, "The wavelength of the frames.", part="optics")
    pixel_scale: u.Quantity | None = option(
        measure("arcsec", 0.0005, 5, "0.0379 arcsec"), "The angle that a pixel spans.", part="optics"
    )
    ao_modes: int | None = option(
        number(0, 2000, int),
        "How many modes the adaptive optics corrects, tip and tilt included; 0 for none. If neither the headers nor "
        "a preset say, it is taken to correct the modes that are fitted.",
        part="optics",
    )
    ao_efficiency: tuple[float, ...] | None = option(
        _EFFICIENCY,
        "The fraction of a mode's amplitude that the adaptive optics removes, for modes that it corrects but that "
        "are not fitted: one number, one for each corrected mode, or one for each that is not fitted. By default, it "
        "is inferred from the fitted modes.",
        part="optics",
    )

    r0: u.Quantity | Path | Table | Literal["estimate"] | None = option(
        _R0,
        "Fried's parameter: a value, the path of a log, or 'estimate'; in a file or in Python, also a list with a "
        "value for each frame, and in Python a table like a log. By default, from the headers.",
        part="r0",
    )
    r0_wavelength: u.Quantity | None = option(
        _WAVELENGTH, "The wavelength at which r0 is quoted.", part="r0", default="500 nm"
    )
    r0_unit: str | None = option(
        choice("m", "cm", "mm"), "The unit of r0 in a log or header that does not state it.", part="r0"
    )
    r0_timezone: str | None = option(
        text("Atlantic/Canary"),
        "The time zone of a log that does not state it, as a name or an offset. By default, UTC.",
        part="r0",
    )

    defocused: tuple[DefocusedInput, ...] = option(
        channels(DefocusedInput, 8, {"files": "defocused.fits", "defocus": 1}),
        "A simultaneous defocused camera, or a list of them.",
        absent=(),
        part="diversity",
    )
    linked: tuple[LinkedInput, ...] = option(
        channels(LinkedInput, 500, "narrow.fits"),
        "Another object seen through the same wavefronts, or a list of them.",
        absent=(),
        part="diversity",
    )
    scan: tuple[ScanInput, ...] = option(
        channels(ScanInput, 500, "Crisp-T/"),
        "A narrow-band camera of a line scan, or a list of them.",
        absent=(),
        part="diversity",
    )
    scan_by: tuple[str, ...] | None = option(
        _KEYWORDS,
        "The keyword of a scan's tuning, and then that of its polarisation state, if STATE and the files' names "
        "do not tell.",
        part="diversity",
    )
    discard: int | None = option(
        number(0, 1000, int),
        "Leave out this many narrow-band frames at the start of each state of a scan, while the filter settles.",
        part="diversity",
    )
    f_ratio: float | None = option(
        number(1, 1000), "The focal ratio at the cameras, for a defocus that is given as a length.", part="diversity"
    )

    #: The options that were given, in the user's own spelling.
    written: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, given: Any, place: str = "") -> Self:
        """The only way from a mapping to options. A refusal names every fault, under `place`."""
        given = tidy(gathered(given), INPUT_SCHEMA)
        if found := faults(given, INPUT_SCHEMA, place):
            raise InputError(*found)
        options = replace(filled(cls, given), written={key: value for key, value in given.items() if value is not None})
        if any((each.files is None) == (each.states is None) for each in options.scan):
            raise InputError(f"{place}.scan: give each camera either 'files' or 'states'".lstrip("."))
        if idle := [key for key in ("scan_by", "discard") if key in options.written and not options.scan]:
            raise InputError(f"{idle[0]} is given, but no scan: give --scan (scan)")
        return options


INPUT_SCHEMA: dict[str, Any] = {"description": "The frames and what is known about them."} | object_schema(Input)

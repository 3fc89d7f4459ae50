"""The options that describe a burst. Each is declared here once; ``docs/make_reference.py`` publishes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import astropy.units as u
from astropy.table import Table

from sd_plugin.data.presets import PRESETS
from sd_plugin.data.roles import ROLES, Role
from sd_plugin.options.camera_input import COUNT, FRAME_FILES, TRIM, TRIM_DOC, WAVELENGTH, Frames, role_options
from sd_plugin.options.group import Group, Option, option
from sd_plugin.options.input_kinds import (
    Fractions,
    Keywords,
    R0Source,
    Share,
    WrittenMeasure,
)
from sd_plugin.options.kinds import Choice, Keyed, Numbers, Text
from sd_plugin.options.parameter import Parameter, read_values
from sd_plugin.options.place import Place
from sd_plugin.options.validation import faults
from sd_plugin.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Input(Group):
    """The key ``input`` of a pipeline, checked and typed. None means that an option was not given."""

    files: Frames = option(
        Parameter(
            FRAME_FILES,
            None,
            "The focused frames: a file, a glob, a folder, or a list of them. file.fits[2] picks an HDU, "
            "file.fits[1::2] a slice of them, and video.ser[green] a colour.",
        )
    )
    frame_range: tuple[int, int] | None = option(
        Parameter(
            Numbers(COUNT, least=2, most=2, example=(0, 100)),
            None,
            "Use only the frames from the first number up to, but without, the second, counted from 0 in time order.",
        )
    )
    trim: tuple[int, ...] | None = option(Parameter(TRIM, None, TRIM_DOC.format("the focused")), in_file_only=True)
    crop: tuple[int, ...] | None = option(
        Parameter(
            Numbers(COUNT, least=4, most=4, example=(200, 456, 0, 256)),
            None,
            "Read and restore only the part [x0, x1, y0, y1] of the focused frames: pixels from 0, without x1 and y1.",
        )
    )
    file_numbers: Mapping[str, int] | None = option(
        Parameter(
            Keyed(additionalProperties=COUNT.schema()),
            None,
            "The names of files, each with the number of its first frame, for pairing cameras whose headers have none.",
        ),
        in_file_only=True,
    )
    start: str | None = option(
        Parameter(
            Text("2024-06-01T08:30:00"),
            None,
            "The time of the first frame, in UTC unless a zone is given. By default, from the headers.",
        )
    )
    cadence: u.Quantity | None = option(
        Parameter(
            WrittenMeasure("s", 1e-6, 3600, example="50 ms"),
            None,
            "The time from one frame to the next. By default, from the headers.",
        )
    )
    exposure: u.Quantity | None = option(
        Parameter(
            WrittenMeasure("s", 0, 1, example="12 ms"),
            None,
            "The length of one exposure, during which the wind smears the wavefront. By default, from the headers.",
        )
    )

    instrument: str | None = option(
        Parameter(
            Choice(list(PRESETS)),
            None,
            "A preset for values that neither the options nor the headers give. By default, the one that TELESCOP and "
            "INSTRUME name.",
        ),
        part="optics",
    )
    diameter: u.Quantity | None = option(
        Parameter(WrittenMeasure("m", 0.05, 50, example="0.97 m"), None, "The telescope's aperture."), part="optics"
    )
    obscuration: float | None = option(
        Parameter(float, 0, "The central obscuration's diameter over the aperture's.", minimum=0, maximum=0.8),
        part="optics",
    )
    wavelength: u.Quantity | None = option(Parameter(WAVELENGTH, None, "The wavelength of the frames."), part="optics")
    pixel_scale: u.Quantity | None = option(
        Parameter(WrittenMeasure("arcsec", 0.0005, 5, example="0.0379 arcsec"), None, "The angle that a pixel spans."),
        part="optics",
    )
    ao_modes: int | None = option(
        Parameter(
            int,
            None,
            "How many modes the adaptive optics corrects, tip and tilt included; 0 for none. If neither the headers "
            "nor a preset say, it is taken to correct the modes that are fitted.",
            minimum=0,
            maximum=2000,
        ),
        part="optics",
    )
    ao_efficiency: tuple[float, ...] | None = option(
        Parameter(
            Fractions(),
            None,
            "The fraction of a mode's amplitude that the adaptive optics removes, for modes that it corrects but that "
            "are not fitted: one number, one for each corrected mode, or one for each that is not fitted. By default, "
            "the frames tell it.",
        ),
        part="optics",
    )

    r0: u.Quantity | Path | Table | Literal["estimate", "unknown"] | None = option(
        Parameter(
            R0Source(),
            None,
            "Fried's parameter: a value, the path of a log, or 'unknown' to measure it in the frames. 'estimate' does "
            "the same, but refuses frames that do not show it. In a file or in Python it may be a list with a value "
            "for each frame, and in Python a table like a log. By default, from the headers, or else 'unknown'.",
        ),
        part="r0",
    )
    r0_error: float | None = option(
        Parameter(
            Share(),
            None,
            "The relative standard error of the r0 that is given, such as 20%. That r0 and the one in the frames are "
            "then weighed against each other. Without it, the given r0 holds.",
        ),
        part="r0",
    )
    r0_wavelength: u.Quantity | None = option(
        Parameter(WAVELENGTH, "500 nm", "The wavelength at which r0 is quoted."), part="r0"
    )
    r0_unit: str | None = option(
        Parameter(Choice(["m", "cm", "mm"]), None, "The unit of r0 in a log or header that does not state it."),
        part="r0",
    )
    r0_timezone: str | None = option(
        Parameter(
            Text("Atlantic/Canary"),
            None,
            "The time zone of a log that does not state it, as a name or an offset. By default, UTC.",
        ),
        part="r0",
    )

    scan_by: tuple[str, ...] | None = option(
        Parameter(
            Keywords(),
            None,
            "The keyword of a scan's tuning, and then that of its polarisation state, if STATE and the files' names "
            "do not tell.",
        ),
        part="diversity",
    )
    discard: int | None = option(
        Parameter(
            int,
            None,
            "Leave out this many narrow-band frames at the start of each state of a scan, while the filter settles.",
            minimum=0,
            maximum=1000,
        ),
        part="diversity",
    )
    f_ratio: float | None = option(
        Parameter(
            float,
            None,
            "The focal ratio at the cameras, for a defocus that is given as a length.",
            minimum=1,
            maximum=1000,
        ),
        part="diversity",
    )

    #: The further cameras, by the name of their role.
    cameras: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    #: The options that were given, in the user's own spelling.
    written: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def options(cls) -> dict[str, Option]:
        """The declared options, with one for each role of a further camera before those that concern such cameras."""
        own = super().options()
        return {name: each for name, each in own.items() if each.part != "diversity"} | role_options() | own

    @classmethod
    def converted(cls, given: Mapping[str, Any]) -> Self:
        """The options with these values, which have passed their schema."""
        roles = {name: each.parameter.kind_object for name, each in role_options().items()}
        cameras = {name: kind.convert(given[name]) for name, kind in roles.items() if given.get(name) is not None}
        return replace(super().converted({key: given[key] for key in given if key not in roles}), cameras=cameras)

    def located(self, place: Place) -> Self:
        """The options with their paths made those of one burst."""
        cameras = {name: tuple(each.located(place) for each in own) for name, own in self.cameras.items()}
        return replace(super().located(place), cameras=cameras)

    def further(self, shows: str | None = None) -> list[tuple[Role, Any]]:
        """Each further camera's role and options, in a burst's order; or only those whose role `shows` this."""
        roles = [role for role in ROLES if shows in (None, role.shows)]
        return [(role, camera) for role in roles for camera in self.cameras.get(role.name, ())]

    @classmethod
    def of(cls, given: Any, place: str = "") -> Self:
        """The only way from a mapping to options. A refusal names every fault, under `place`."""
        if isinstance(given, Mapping):
            given = read_values(cls.parameters(), given)
        if found := faults(given, INPUT_SCHEMA, place):
            raise InputError(*found)
        written = {key: value for key, value in given.items() if value is not None}
        options = replace(cls.converted(written), written=written)
        for role, camera in (scans := options.further("states")):
            if (camera.files is None) == (camera.states is None):
                raise InputError(f"{place}.{role.name}: give each camera either 'files' or 'states'".lstrip("."))
        if idle := [key for key in ("scan_by", "discard") if key in options.written and not scans]:
            raise InputError(f"{idle[0]} is given, but no scan: give --scan (scan)")
        if options.r0_error is not None and isinstance(options.r0, str):
            raise InputError(f"r0_error is given, but r0 is '{options.r0}', which finds its own error; leave it out")
        return options


INPUT_SCHEMA: dict[str, Any] = {"description": "The frames and what is known about them."} | Input.schema()

"""A pipeline's keys, checked as far as they can be without its frames."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sd_plugin.options.camera_input import FRAME_FILES
from sd_plugin.options.document import MOST_STEPS, PIPELINE_PARAMETERS, PIPELINE_SCHEMA
from sd_plugin.options.input import Input
from sd_plugin.options.parameter import read_values
from sd_plugin.options.place import Place
from sd_plugin.options.validation import faults as schema_faults
from sd_plugin.pipeline.building import build_step, located, output_name_faults
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.order import POSSIBLE, order_faults
from sd_plugin.pipeline.registry import Registry
from sd_plugin.pipeline.series import SeriesJob, declare_series
from sd_plugin.pipeline.step import Step
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import InputError, gather_faults
from sd_plugin.support.files.paths import expanded


@dataclass(frozen=True)
class Declaration:
    """A pipeline as it was written.

    Attributes
    ----------
    base : pathlib.Path
        The folder that relative paths start from.
    input : Input
        The frames and what is known about them.
    steps : tuple
        Each step's place in the pipeline, and the step.
    output : str or None
        The file to write.
    bursts : tuple of str
        For a night, the patterns that match its bursts.
    frames_per_burst : int or None
        For a night, the length that recordings are split into.
    series : SeriesJob or None
        What a night makes of its restored bursts.
    """

    base: Path
    input: Input
    steps: tuple[tuple[str, Step], ...]
    output: str | None = None
    bursts: tuple[str, ...] = ()
    frames_per_burst: int | None = None
    series: SeriesJob | None = None

    @property
    def is_night(self) -> bool:
        """Whether it stands for many bursts."""
        return bool(self.bursts or self.frames_per_burst)

    @property
    def leaves_sd_off(self) -> bool:
        """Whether it fits wavefronts, but has no step that says what is to become of the tail."""
        steps = [step for _, step in self.steps]
        return any(step.solarnet == "MOMFBD" for step in steps) and not any("tail" in step.adds for step in steps)

    def job(self, place: Place | None = None, data: Any = None) -> Job:
        """The work on one burst; `data` takes the place of the input's files."""
        place = place or Place(self.base)
        options = self.input.located(place)
        if data is not None or options.files is None:
            options = replace(options, files=place.burst if data is None else FRAME_FILES.unchecked(data))
        output = None if self.output is None else Path(place.resolve(self.output, pattern=False))
        steps = tuple((at, located(step, place)) for at, step in self.steps)
        return Job(options, steps, output, place.name or "", origin=Path(place.burst).parent if place.burst else None)


def declare(document: Mapping[str, Any], base: Path, registry: Registry | None = None) -> Declaration:
    """Check a pipeline, and refuse it with every fault at once. By default, it may name the installed steps."""
    keys = {key: value for key, value in document.items() if value is not None}
    given_input = keys.pop("input", {})
    keys |= read_values(PIPELINE_PARAMETERS, {key: keys[key] for key in PIPELINE_PARAMETERS if key in keys})
    faults = schema_faults(keys, PIPELINE_SCHEMA)
    options = Input()
    with gather_faults(faults):
        options = Input.of(given_input, "input")
    registry = registry or Registry()
    entries = keys.get("steps")
    listed = entries[:MOST_STEPS] if isinstance(entries, list | tuple) else ()
    steps = tuple(build_step(f"steps[{index}]", entry, registry, faults) for index, entry in enumerate(listed))
    if all(step is not None for _, step in steps):
        # Data in memory may bring their basis and tail along. What a step adds, the input is not taken to have.
        given = POSSIBLE if options.files is None else POSSIBLE - {"basis", "tail"}
        added = {word for _, step in steps for word in step.adds} - {"one grid", "r0"}
        faults += order_faults(steps, set(given - added))
    night = "bursts" in keys or "frames_per_burst" in keys
    output = str(keys.get("output", ""))
    if night and "{name}" not in output and "{burst}" not in output:
        faults.append("output: a night needs {name} in it, as in 'restored/{name}.fits'")
    faults += output_name_faults(output, "output")
    series = None
    if "series" in keys:
        with gather_faults(faults):
            series = declare_series(keys["series"], base.absolute(), registry, "series")
        if not night:
            faults.append("series: is made of a night's bursts; give 'bursts' or 'frames_per_burst'")
        if series and series.output is None:
            faults.append("series: 'output' is missing; name the file to write, like series.fits")
    if faults and options.files is not None and not night:
        faults += Survey(options.located(Place(base))).faults
    if faults:
        raise InputError(*faults)
    bursts = expanded(keys.get("bursts", []))
    return Declaration(
        base=base,
        input=options,
        steps=steps,
        output=expanded(output) or None,
        bursts=tuple(bursts) if isinstance(bursts, list | tuple) else (bursts,),
        frames_per_burst=int(keys.get("frames_per_burst", 0)) or None,
        series=series,
    )

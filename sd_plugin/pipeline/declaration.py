"""A pipeline's keys, checked as far as they can be without its frames."""

import re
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
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.order import POSSIBLE, order_faults
from sd_plugin.pipeline.registry import Registry
from sd_plugin.pipeline.step import Step, path_parameters
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import InputError, gather_faults
from sd_plugin.support.paths import expanded

_NO_FITS_NAME = re.compile(r"(/|\.(png|jpe?g|tiff?|pdf|html|ya?ml|json|e?csv|txt|np[yz]|h5|f0))$", re.IGNORECASE)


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
    """

    base: Path
    input: Input
    steps: tuple[tuple[str, Step], ...]
    output: str | None = None
    bursts: tuple[str, ...] = ()
    frames_per_burst: int | None = None

    @property
    def is_night(self) -> bool:
        """Whether it stands for many bursts."""
        return bool(self.bursts or self.frames_per_burst)

    def job(self, place: Place | None = None, data: Any = None) -> Job:
        """The work on one burst; `data` takes the place of the input's files."""
        place = place or Place(self.base)
        options = self.input.located(place)
        if data is not None or options.files is None:
            options = replace(options, files=place.burst if data is None else FRAME_FILES.unchecked(data))
        output = None if self.output is None else Path(place.resolve(self.output, pattern=False))
        return Job(options, tuple((at, _located(step, place)) for at, step in self.steps), output, place.name or "")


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
    steps = tuple(_build_step(f"steps[{index}]", entry, registry, faults) for index, entry in enumerate(listed))
    if all(step is not None for _, step in steps):
        # Data in memory may bring their basis and tail along. What a step adds, the input is not taken to have.
        given = POSSIBLE if options.files is None else POSSIBLE - {"basis", "tail"}
        added = {word for _, step in steps for word in step.adds} - {"one grid", "r0"}
        faults += order_faults(steps, set(given - added))
    night = "bursts" in keys or "frames_per_burst" in keys
    output = str(keys.get("output", ""))
    if night and "{name}" not in output and "{burst}" not in output:
        faults.append("output: a night needs {name} in it, as in 'restored/{name}.fits'")
    if _NO_FITS_NAME.search(output):
        faults.append(f"output: is written as FITS; name a file like restored.fits, not {output}")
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
    )


def _located(step: Step, place: Place) -> Step:
    declared = step.parameters()
    changes = {name: declared[name].kind_object.located(value, place) for name, value in path_parameters(step).items()}
    return step.replace(**changes) if changes else step


def _build_step(place: str, entry: Any, registry: Registry, faults: list[str]) -> tuple[str, Any]:
    """The entry's place, and its step; or its class if the parameters are at fault; or else None."""
    if isinstance(entry, Step):
        return f"{place} ({type(entry).__name__})", entry
    parameters = {str(key): value for key, value in entry.items()} if isinstance(entry, Mapping) else {"step": entry}
    name = parameters.pop("step", None)
    if not isinstance(name, str):
        faults.append(f"{place}: does not name a step; write it like '- step: kl_basis'")
        return place, None
    step = None
    with gather_faults(faults, place):
        step = registry.load(name)
    if step is not None:
        with gather_faults(faults, place := f"{place} ({name})"):
            return place, step(**parameters)
    return place, step

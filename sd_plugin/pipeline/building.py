"""From the entries of a declaration to its steps. Bursts and series have this in common."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from sd_plugin.options.place import Place
from sd_plugin.pipeline.registry import Registry
from sd_plugin.pipeline.step import Step, path_parameters
from sd_plugin.support.errors import gather_faults

_NO_FITS_NAME = re.compile(
    r"(/|\.(png|jpe?g|tiff?|pdf|html|ya?ml|json|e?csv|txt|np[yz]|h5|mp4|gif|f0))$", re.IGNORECASE
)


def build_step(place: str, entry: Any, registry: Registry, faults: list[str]) -> tuple[str, Any]:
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


def located(step: Step, place: Place) -> Step:
    """The step with its paths made those of a place."""
    declared = step.parameters()
    changes = {name: declared[name].kind_object.located(value, place) for name, value in path_parameters(step).items()}
    return step.replace(**changes) if changes else step


def with_workers(steps: Sequence[tuple[str, Step]], workers: int | None) -> tuple[tuple[str, Step], ...]:
    """The steps with their places, and with this many workers in each that takes any."""
    if workers is None:
        return tuple(steps)
    return tuple((at, each.replace(workers=workers) if "workers" in each.parameters() else each) for at, each in steps)


def output_name_faults(name: str, key: str) -> list[str]:
    """Why a FITS file should not have this name."""
    return [f"{key}: is written as FITS; name a file like restored.fits, not {name}"] * bool(_NO_FITS_NAME.search(name))

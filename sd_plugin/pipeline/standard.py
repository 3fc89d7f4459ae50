"""The standard pipeline from flat options, as `sd_plugin.restore` and the command of that name build it."""

from collections.abc import Mapping
from typing import Any

from sd_plugin import schemas
from sd_plugin.options.flat import nested_input
from sd_plugin.options.input import Input
from sd_plugin.options.validation import nearest
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import InputError


def standard_document(frames: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keys ``input`` and ``steps`` of the pipeline that these options stand for."""
    known = ["files", *schemas.restore_options()]
    if unknown := [key for key in options if key not in known]:
        raise InputError(*(f"unknown option '{key}'; {nearest(key, known)}" for key in unknown))
    owners = {step: schemas.load("steps")["$defs"][step]["properties"] for step in schemas.STANDARD_STEPS}
    steps = [{"step": step} | {key: options[key] for key in options if key in own} for step, own in owners.items()]
    rest = {key: value for key, value in options.items() if not any(key in own for own in owners.values())}
    return {"input": nested_input(frames, rest), "steps": steps}


def survey_burst(frames: Any, options: Mapping[str, Any]) -> Survey:
    """What flat options and the headers say of a burst."""
    return Survey(Input.of(nested_input(frames, options)))

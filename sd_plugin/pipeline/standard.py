"""The standard pipeline from flat options, as `sd_plugin.restore` and the command of that name build it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from sd_plugin.options.flat import FlatOption, input_options, nested_input
from sd_plugin.options.input import Input
from sd_plugin.options.parameter import Parameter
from sd_plugin.options.validation import nearest
from sd_plugin.pipeline.registry import Registry
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import InputError

#: The steps of ``restore``. Their parameters are its options.
STANDARD_STEPS = (
    "calibrate",
    "select_frames",
    "align_channels",
    "kl_basis",
    "sd_tail",
    "mfbd_restore",
    "remove_stray_light",
    "contrast_evaluate",
)


def restore_options() -> dict[str, FlatOption]:
    """The options of `sd_plugin.restore`: the input's, and the parameters of the standard steps."""
    options = input_options()
    for parameters in _standard_parameters().values():
        for name, parameter in parameters.items():
            repeated = parameter.kind_object.repeated or parameter._for_each_camera
            options[name] = FlatOption(parameter, repeated)
    return options


def standard_document(frames: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keys ``input`` and ``steps`` of the pipeline that these options stand for."""
    known = ["files", *restore_options()]
    if unknown := [key for key in options if key not in known]:
        raise InputError(*(f"unknown option '{key}'; {nearest(key, known)}" for key in unknown))
    owners = _standard_parameters()
    steps = [{"step": step} | {key: options[key] for key in options if key in own} for step, own in owners.items()]
    rest = {key: value for key, value in options.items() if not any(key in own for own in owners.values())}
    return {"input": nested_input(frames, rest), "steps": steps}


def survey_burst(frames: Any, options: Mapping[str, Any]) -> Survey:
    """What flat options and the headers say of a burst."""
    return Survey(Input.of(nested_input(frames, options)))


@cache
def _standard_parameters() -> dict[str, dict[str, Parameter]]:
    """Another package that claims a step's name is refused when a pipeline is built, and must not spoil the help."""
    registry = Registry().built_in()
    return {name: registry.load(name).parameters() for name in STANDARD_STEPS}

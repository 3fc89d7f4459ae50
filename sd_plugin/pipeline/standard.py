"""The standard pipeline from flat options, as `sd_plugin.restore` and the command of that name build it."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from sd_plugin.options.flat import FlatOption, input_options, nested_input
from sd_plugin.options.input import Input
from sd_plugin.options.parameter import Parameter
from sd_plugin.options.validation import faults, nearest
from sd_plugin.pipeline.registry import Registry
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import InputError, warn

#: The steps of ``restore``. Their parameters are its options.
STANDARD_STEPS = (
    "calibrate",
    "cavity",
    "polcal",
    "select_frames",
    "align_channels",
    "kl_basis",
    "sd_tail",
    "mfbd_restore",
    "remove_stray_light",
    "prefilter",
    "demodulate",
    "contrast_evaluate",
)
#: Those that are there only if an option asks for them, with the other steps whose options do.
_OPTIONAL = {"cavity": (), "polcal": (), "prefilter": (), "demodulate": ("polcal",)}
#: The options that are given once for each of a scan's cameras.
_FOR_EACH_SCAN = ("modulation", "polcal", "polcal_dark")
#: For each method, the steps that take the place of standard ones. None leaves one out.
_METHODS: dict[str, dict[str, str | None]] = {
    "mfbd": {},
    "speckle": {"sd_tail": None, "mfbd_restore": "speckle_restore"},
}
_METHOD = Parameter(
    str,
    "mfbd",
    "mfbd: fit every frame's wavefront. speckle: speckle reconstruction, which is quicker, but needs more frames. "
    "Options that only the other method needs are accepted.",
    choices=tuple(_METHODS),
)


def restore_options() -> dict[str, FlatOption]:
    """The options of `sd_plugin.restore`: the input's, and the parameters of the standard steps."""
    options = input_options() | {"method": FlatOption(_METHOD, repeated=False)}
    for parameters in _standard_parameters().values():
        for name, parameter in parameters.items():
            repeated = parameter.kind_object.repeated or parameter._for_each_camera or name in _FOR_EACH_SCAN
            options[name] = FlatOption(parameter, repeated)
    return options


def standard_document(frames: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keys ``input`` and ``steps`` of the pipeline that these options stand for."""
    known = ["files", *restore_options()]
    if unknown := [key for key in options if key not in known]:
        raise InputError(*(f"unknown option '{key}'; {nearest(key, known)}" for key in unknown))
    owners = _standard_parameters()
    method = options.get("method") or _METHOD.default
    if wrong := faults(method, _METHOD.schema(), "method"):
        raise InputError(*wrong)
    if method == "speckle" and options.get("tail") == "none":
        warn("tail: none has no effect, since speckle reconstruction always takes out the halo")
    names = filter(None, (_METHODS[method].get(name, name) for name in STANDARD_STEPS))
    given = {name: {key: options[key] for key in options if key in own} for name, own in owners.items()}
    asked = {name for name, own in given.items() if any(value is not None for value in own.values())}
    steps = [
        {"step": Registry().own_name(name) if name in _OPTIONAL else name} | given[name]
        for name in names
        if name not in _OPTIONAL or asked & {name, *_OPTIONAL[name]}
    ]
    rest = {key: options[key] for key in options if key != "method" and not any(key in own for own in owners.values())}
    return {"input": nested_input(frames, rest), "steps": steps}


def survey_burst(frames: Any, options: Mapping[str, Any]) -> Survey:
    """What flat options and the headers say of a burst."""
    return Survey(Input.of(nested_input(frames, options)))


@cache
def _standard_parameters() -> dict[str, dict[str, Parameter]]:
    """Another package that claims a step's name is refused when a pipeline is built, and must not spoil the help."""
    registry = Registry().built_in()
    others = [name for changes in _METHODS.values() for name in changes.values() if name]
    return {name: registry.load(name).parameters() for name in (*STANDARD_STEPS, *others)}

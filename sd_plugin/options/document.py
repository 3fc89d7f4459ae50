"""The keys of a pipeline file, and the schemas that are published for editors."""

from typing import Any

from sd_plugin.options.input import INPUT_SCHEMA, Input
from sd_plugin.options.input_kinds import FrameFiles
from sd_plugin.options.kinds import Choice, Text
from sd_plugin.options.parameter import Parameter

MOST_STEPS = 100

#: The keys beside ``input`` and ``steps``.
PIPELINE_PARAMETERS = {
    "version": Parameter(Choice([1]), 1, "The version of this file format."),
    "bursts": Parameter(
        FrameFiles("raw/*"),
        None,
        "Run the pipeline for each file or folder that matches. In other paths, {burst} is the match and {name} its "
        "stem.",
    ),
    "frames_per_burst": Parameter(
        int,
        None,
        "Split each recording into bursts of this many frames. {name} in the output then ends in the burst's number.",
        minimum=1,
    ),
    "output": Parameter(Text("restored.fits", minLength=1), None, "The FITS file to write."),
}

#: ``input`` and each step are checked by their own classes.
PIPELINE_SCHEMA: dict[str, Any] = {
    "type": "object",
    "required": ["steps"],
    "additionalProperties": False,
    "properties": {name: each.schema() for name, each in PIPELINE_PARAMETERS.items()}
    | {
        "input": {"description": INPUT_SCHEMA["description"]},
        "steps": {
            "description": "The steps in order: each a name, or a mapping with the key 'step' and the step's "
            "parameters.",
            "type": "array",
            "minItems": 1,
            "maxItems": MOST_STEPS,
            "examples": [["kl_basis", "sd_tail", "mfbd_restore"]],
        },
    },
}

_PARTS = {
    "optics": "The telescope and camera. Headers and presets supply what is not given.",
    "diversity": "Further cameras that are exposed at the same instants as the focused one.",
    "r0": "Where r0 comes from. Without these keys it is read from the headers.",
}


def published_schemas() -> dict[str, dict[str, Any]]:
    """The schema of a pipeline file, and those of the parts of its input that it refers to."""
    parts = {name: {"description": text} | Input.schema(name) for name, text in _PARTS.items()}
    links = {key: {"$ref": f"{name}.json#/properties/{key}"} for name in parts for key in parts[name]["properties"]}
    keys = PIPELINE_SCHEMA["properties"] | {"input": INPUT_SCHEMA | {"properties": INPUT_SCHEMA["properties"] | links}}
    keys["steps"] = keys["steps"] | {"items": {"$ref": "steps.json"}}
    whole = {"description": "A restoration of one burst or of a night. Paths are relative to the file."}
    return parts | {"pipeline": whole | PIPELINE_SCHEMA | {"properties": keys}}

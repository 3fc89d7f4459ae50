"""The keys of a pipeline file, and the schemas that are published for editors."""

from typing import Any

from sd_plugin.options.input import INPUT_SCHEMA, Input
from sd_plugin.options.input_kinds import FrameFiles, WrittenMeasure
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

#: The keys of a series beside ``steps``, and beside the parameters of its usual steps.
SERIES_PARAMETERS = {
    "output": Parameter(Text("series.fits", minLength=1), None, "The FITS file to write."),
    "movie": Parameter(
        Text("series.mp4", minLength=1), None, "Also write this movie, as MP4 or GIF, with a clock and a scale bar."
    ),
    "movie_limits": Parameter(
        list,
        None,
        "The movie's black and white, in the images' unit. By default, they span most of the images.",
        items={"type": "number"},
    ),
    "movie_tuning": Parameter(
        int,
        None,
        "The movie shows this tuning of the first scan, counted from 0 by rising wavelength, and not the wide band.",
        minimum=0,
    ),
    "movie_stokes": Parameter(
        str, None, "The movie shows this parameter of the Stokes cube.", choices=("I", "Q", "U", "V")
    ),
    "start": Parameter(
        Text("2024-06-01T08:30:00"),
        None,
        "The time of the first image, in UTC unless a zone is given. By default, from the headers.",
    ),
    "cadence": Parameter(
        WrittenMeasure("s", 1e-3, 1e6, example="20 s"),
        None,
        "The time from one image to the next. By default, each has the time of its header.",
    ),
}

_STEPS = {"type": "array", "minItems": 1, "maxItems": MOST_STEPS}

SERIES_SCHEMA: dict[str, Any] = {
    "description": "Make one steady cube of a night's restored bursts.",
    "type": "object",
    "additionalProperties": False,
    "examples": [{"output": "series.fits"}],
    "properties": {name: each.schema() for name, each in SERIES_PARAMETERS.items()}
    | {
        "steps": _STEPS
        | {
            "description": "The series' steps in order. By default, the usual ones.",
            "examples": [["align_series", "destretch"]],
        }
    },
}

#: ``input``, ``series`` and each step are checked by their own classes.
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
            **_STEPS,
            "examples": [["kl_basis", "sd_tail", "mfbd_restore"]],
        },
        "series": {"description": SERIES_SCHEMA["description"]},
    },
}

_PARTS = {
    "optics": "The telescope and camera. Headers and presets supply what is not given.",
    "diversity": "Further cameras that are exposed at the same instants as the focused one.",
    "r0": "Where r0 comes from. Without these keys it is read from the headers.",
}


def published_schemas(series: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The schema of a pipeline file with this one for its `series`, and those of the parts of its input."""
    parts = {name: {"description": text} | Input.schema(name) for name, text in _PARTS.items()}
    links = {key: {"$ref": f"{name}.json#/properties/{key}"} for name in parts for key in parts[name]["properties"]}
    keys = PIPELINE_SCHEMA["properties"] | {"input": INPUT_SCHEMA | {"properties": INPUT_SCHEMA["properties"] | links}}
    keys["steps"] = keys["steps"] | {"items": {"$ref": "steps.json"}}
    keys["series"] = series
    whole = {"description": "A restoration of one burst or of a night. Paths are relative to the file."}
    return parts | {"pipeline": whole | PIPELINE_SCHEMA | {"properties": keys}}

"""JSON Schemas for pipeline files and for optics, diversity and r0 metadata.

They are generated from `sd_plugin.options` and from the steps, by ``docs/make_reference.py``. Editors use them, and
so does the command's help, which is quick because nothing slow is imported here. Besides the standard keywords they
have ``x-unit`` and ``x-range`` for a quantity written as text, ``x-path`` for a value that names files, and ``x-flat``
for the name that a camera's option has in ``restore``. ``x-in_file_only`` marks a key that the command lacks.
Editors ignore all of these.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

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


@cache
def load(name: str) -> dict[str, Any]:
    """The schema ``pipeline``, ``optics``, ``diversity``, ``r0`` or ``steps``."""
    schema: dict[str, Any] = json.loads((Path(__file__).parent / f"{name}.json").read_text(encoding="utf-8"))
    return schema


def option(key: str) -> dict[str, Any]:
    """The schema of one key of a pipeline's ``input``."""
    schema: dict[str, Any] = load("pipeline")["properties"]["input"]["properties"][key]
    return load(schema["$ref"].partition(".")[0])["properties"][key] if "$ref" in schema else schema


def input_options() -> dict[str, dict[str, Any]]:
    """The schema of each option of ``read_burst``. ``x-each`` marks those that are given once for each camera."""
    options: dict[str, dict[str, Any]] = {}
    for key in (key for key in load("pipeline")["properties"]["input"]["properties"] if key != "files"):
        if camera := option(key).get("items", {}).get("properties"):
            flat = {key: camera["files"]} | {each["x-flat"]: each for each in camera.values() if "x-flat" in each}
            options |= {name: each | {"x-each": True} for name, each in flat.items()}
        elif not option(key).get("x-in_file_only"):
            options[key] = option(key)
    return options


def restore_options() -> dict[str, dict[str, Any]]:
    """The schema of each option of ``restore``: the input's, and the parameters of the standard steps."""
    options = input_options()
    cameras = {name for name, each in options.items() if each.get("x-each")}
    for step in STANDARD_STEPS:
        for name, each in load("steps")["$defs"][step]["properties"].items():
            options[name] = each | {"x-each": name.partition("_")[0] in cameras}
    del options["step"]
    return options

import inspect
import json
from pathlib import Path

import astropy.units as u
import jsonschema
import pytest
from helpers import PIPELINE, ROOT
from hypothesis import given
from hypothesis import strategies as st
from referencing import Registry, Resource
from ruamel.yaml import YAML

import sd_plugin
from sd_plugin import InputError, Pipeline
from sd_plugin.options.flat import nested_input
from sd_plugin.options.input import INPUT_SCHEMA, Input

VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-5, 5000)
    | st.floats()
    | st.sampled_from(["", "x", "1 m", "kl_basis", "estimate"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["step", "files", "defocus", "modes"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(
    st.dictionaries(st.sampled_from(["files", "defocused", "linked", "diameter", "r0", "ao_efficiency"]), VALUES),
    VALUES,
)
def test_any_nonsense_is_an_input_error(options, steps):
    with pytest.raises(InputError):
        Pipeline(steps, input=options).validate()


def published(name):
    schemas = {path.name: json.loads(path.read_text()) for path in (ROOT / "schemas").glob("*.json")}
    jsonschema.Draft202012Validator.check_schema(schemas[f"{name}.json"])
    registry = Registry().with_resources((file, Resource.from_contents(each)) for file, each in schemas.items())
    return jsonschema.Draft202012Validator(schemas[f"{name}.json"], registry=registry)


@pytest.mark.parametrize(
    ("name", "sound", "faulty"),
    [
        ("optics", {"diameter": "0.97 m"}, {"diameter": 0.97}),
        ("optics", {"obscuration": 0.3}, {"obscuration": 0.9}),
        ("optics", {"instrument": "GREGOR"}, {"instrument": "Hubble"}),
        ("optics", {"ao_efficiency": [0.5, 0.2]}, {"ao_efficiency": [0.5, 2]}),
        ("diversity", {"defocused": {"files": "d.fits", "defocus": "3 mm"}}, {"defocused": {"files": "d.fits"}}),
        ("diversity", {"linked": [{"files": "n.fits", "name": "core"}]}, {"linked": [{"files": "n", "name": "a/b"}]}),
        ("r0", {"r0": "12 cm"}, {"r0": "12"}),
        ("r0", {"r0": ["12 cm", "0.1 m"]}, {"r0": [12, 10]}),
        ("r0", {"r0": "r0.csv", "r0_unit": "cm"}, {"r0": "r0.csv", "r0_unit": "inch"}),
    ],
    ids=str,
)
def test_metadata_are_judged_as_the_published_schemas_judge_them(name, sound, faulty):
    validator = published(name)
    assert validator.is_valid(sound)
    assert Input.of(sound).written == sound
    assert not validator.is_valid(faulty)
    with pytest.raises(InputError):
        Input.of(faulty)


@pytest.mark.parametrize("name", ["optics", "diversity", "r0"])
def test_the_published_schemas_are_those_that_the_input_is_checked_against(name):
    keys = published(name).schema["properties"]
    assert len(keys) >= 4
    assert keys == {key: INPUT_SCHEMA["properties"][key] for key in keys}


def test_the_schemas_are_plain_json_schema_for_an_editor():
    jsonschema.Draft202012Validator.check_schema(published("steps").schema)
    validator = published("pipeline")
    assert validator.is_valid(YAML(typ="safe").load(PIPELINE))
    for old, new in (("modes", "mode"), ("1 m", "'1'"), (", defocus: 1", ""), ("r0.csv", "12")):
        assert not validator.is_valid(YAML(typ="safe").load(PIPELINE.replace(old, new)))


def test_restore_names_a_misspelt_option(burst):
    with pytest.raises(InputError, match="did you mean 'patch'"):
        sd_plugin.restore(burst.focus, pach=64)


def test_every_way_in_gives_the_same_typed_options():
    typed = {"diameter": 97 * u.cm, "r0": 0.12 * u.m, "frame_range": (2, 9), "ao_efficiency": [0.5, 0.25], "defocus": 1}
    texts = {"diameter": "0.97m", "r0": "12cm", "frame_range": "2,9", "ao_efficiency": "0.5,0.25", "defocus": ["1"]}
    for flat in (typed | {"defocused": "~/d.fits"}, texts | {"defocused": ["~/d.fits"]}):
        options = Input.of(nested_input("f.fits", flat))
        assert (options.diameter, options.r0.value.tolist()) == (0.97 * u.m, [0.12])
        assert (options.frame_range, options.ao_efficiency) == ((2, 9), (0.5, 0.25))
        assert [(each.files, each.defocus) for each in options.cameras["defocused"]] == [
            (str(Path.home() / "d.fits"), 1)
        ]


@pytest.mark.parametrize("function", [sd_plugin.restore, sd_plugin.read_burst])
def test_help_shows_each_keyword_with_its_type_and_meaning(function):
    assert "diameter: Quantity | str | None = None" in str(inspect.signature(function))
    assert "diameter : Quantity or str, optional\n    The telescope's aperture." in inspect.getdoc(function)
    assert ("patch" in inspect.signature(function).parameters) == (function is sd_plugin.restore)

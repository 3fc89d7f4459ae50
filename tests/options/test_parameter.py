from pathlib import Path

import astropy.units as u
import click
import pytest
from click.testing import CliRunner

from sd_plugin import InputError, Parameter, Pipeline, Step
from sd_plugin.cli.options import DeclaredCommand
from sd_plugin.options.flat import FlatOption
from sd_plugin.options.kinds import Integer, Kind


def step_with(parameter):
    return type("Example", (Step,), {"value": parameter, "process": lambda self, data: data})


@pytest.mark.parametrize(
    ("kind", "rules", "text", "value", "summary"),
    [
        (bool, {}, "False", False, "boolean"),
        (int, {"minimum": 1, "maximum": 9}, "7", 7, "integer from 1 to 9"),
        (int, {"choices": [2, 4]}, "4", 4, "2 | 4"),
        (float, {"maximum": 1}, "1", 1.0, "number to 1"),
        (str, {"required": True}, "12", "12", "text; required"),
        (str, {"choices": ["mean", "median"]}, " Median", "median", "mean | median"),
        (list, {}, "[1, 2.5]", [1, 2.5], "list"),
        (list, {}, ["1,2", "3"], [[1, 2], 3], "list"),
        (list, {"items": {"enum": ["FITS", "ANA"]}}, ("ana",), ["ANA"], "list"),
        (dict, {}, {"a": Path("b")}, {"a": "b"}, "mapping"),
        (u.Quantity, {"unit": "mm", "minimum": 0}, "2cm", 20 * u.mm, "quantity in mm from 0"),
        (Path, {}, "~/a.fits", str(Path.home() / "a.fits"), "files"),
    ],
)
def test_a_plain_type_reads_its_text_and_describes_itself(kind, rules, text, value, summary):
    parameter = Parameter(kind, None, "Anything.", **rules)
    found = step_with(parameter)(value=text).value
    assert found == value
    assert type(found) is type(value)
    assert parameter.kind is kind
    assert parameter.summary() == summary


def test_a_plain_types_schema_has_its_default_and_bounds():
    schema = Parameter(int, 3, "A count.", minimum=1).schema()
    assert schema == {"description": "A count.", "type": "integer", "default": 3, "minimum": 1}


@pytest.mark.parametrize(
    ("kind", "rules"), [(set, {}), (u.Quantity, {}), (float, {"unit": "m"}), (Integer(), {"minimum": 1})]
)
def test_a_declaration_that_makes_no_sense_is_refused(kind, rules):
    with pytest.raises(TypeError):
        Parameter(kind, None, "Anything.", **rules)


class Pair(Kind):
    words = "two files"
    metavar = "FILE+FILE"
    names_files = True

    def schema(self):
        return {"type": "array", "minItems": 2, "maxItems": 2}

    def read(self, value):
        return value.split("+") if isinstance(value, str) else value

    def convert(self, value):
        return tuple(value)

    def located(self, value, place):
        return place.resolve(value)


def test_a_new_kind_is_read_checked_and_located_by_its_own_methods(tmp_path):
    step = step_with(Parameter(Pair(), None, "Two files."))
    assert step(value="a+b").value == ("a", "b")
    with pytest.raises(InputError, match="value: has 3 items; the most is 2"):
        step(value="a+b+c")
    [(_, located)] = Pipeline([step(value="a+b")], base=tmp_path)._declaration.job().steps
    assert located.value == (str(tmp_path / "a"), str(tmp_path / "b"))


def test_a_new_kind_describes_its_own_flag():
    options = {"two_files": FlatOption(Parameter(Pair(), None, "Two files."), repeated=True)}
    command = DeclaredCommand("do", params=[click.Argument(["file"])], declared=lambda: options, after="file")
    assert "--two-files FILE+FILE  Two files. May be repeated." in CliRunner().invoke(command, ["--help"]).output

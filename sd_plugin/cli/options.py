"""Command-line options made from the schemas."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

_F = TypeVar("_F", bound=Callable[..., Any])

_METAVARS = {"integer": "N", "number": "X", "array": "X,X,..."}


def schema_options(options: Mapping[str, dict[str, Any]]) -> Callable[[_F], _F]:
    """Decorate a command with an option for each schema."""

    def decorate(command: _F) -> _F:
        for name, schema in reversed(list(options.items())):
            flag, many = f"--{name.replace('_', '-')}", bool(schema.get("x-each"))
            form: Any = {"is_flag": True, "default": None}
            if schema.get("type") != "boolean":
                form = {"multiple": many, "metavar": _metavar(name, schema)}
            command = click.option(flag, name, help=_help(schema, many), **form)(command)
        return command

    return decorate


def given(texts: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, as the keywords of `sd_plugin.restore`."""
    return {
        name: list(text) if isinstance(text, tuple) else text for name, text in texts.items() if text not in (None, ())
    }


def _be_quiet(context: click.Context, option: click.Parameter, quiet: bool) -> None:
    if quiet:
        logging.getLogger("sd_plugin").setLevel(logging.WARNING)


quiet = click.option(
    "-q", "--quiet", is_flag=True, expose_value=False, callback=_be_quiet, help="Show only warnings and errors."
)


def night_options(command: _F) -> _F:
    """Decorate a command that runs many bursts."""
    options = (
        click.option("--overwrite", is_flag=True, help="Replace outputs. A night replaces only those made otherwise."),
        click.option(
            "--dry-run", is_flag=True, help="List the bursts, their faults, and the time and memory expected."
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Send the bursts to this Dask scheduler."),
        quiet,
    )
    for option in reversed(options):
        command = option(command)
    return command


def _metavar(name: str, schema: dict[str, Any]) -> str:
    if "enum" in schema:
        return "|".join(schema["enum"])
    if name == "r0":
        return "VALUE|LOG|estimate"
    return "FILE" if schema.get("x-path") else _METAVARS.get(str(schema.get("type")), "VALUE")


def _help(schema: dict[str, Any], many: bool) -> str:
    text = str(schema["description"])
    if "x-unit" in schema and "default" not in schema and "examples" in schema:
        text += f" Like {schema['examples'][0].replace(' ', '')}."
    return (
        text
        + " May be repeated." * many
        + (f"  [default: {schema['default']}]" if schema.get("default", False) is not False else "")
    )

"""Command-line options: those that parameters declare, and those that several commands share."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from sd_plugin.support.files.paths import expanded

if TYPE_CHECKING:
    from sd_plugin.options.flat import FlatOption

_F = TypeVar("_F", bound=Callable[..., Any])


class DeclaredCommand(click.Command):
    """A command with an option for each of some parameters.

    Their declarations are slow to import, so they are loaded only when the command is used, and not to list it.

    Parameters
    ----------
    declared : callable
        Returns the options by name.
    after : str
        The name of the command's own argument or option that they follow in its help.
    """

    def __init__(
        self, *arguments: Any, declared: Callable[[], Mapping[str, "FlatOption"]], after: str, **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self._declared: Callable[[], Mapping[str, FlatOption]] | None = declared
        self._place = 1 + [each.name for each in self.params].index(after)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        """All arguments and options."""
        if self._declared is not None:
            self.params[self._place : self._place] = [_click_option(*each) for each in self._declared().items()]
            self._declared = None
        return super().get_params(ctx)


def _click_option(name: str, option: "FlatOption") -> click.Option:
    from sd_plugin.options.values import plain

    kind = option.parameter.kind_object
    default = plain(option.parameter.default)
    text = option.parameter.doc
    if kind.hint and default is None:
        text += f" {kind.hint}"
    if option.repeated:
        text += " May be repeated."
    if default is not None and default is not False:
        text += f"  [default: {default}]"
    names = [f"--{name.replace('_', '-')}", name]
    if kind.metavar is None:
        return click.Option(names, help=text, is_flag=True, default=None)
    return click.Option(names, help=text, multiple=option.repeated, metavar=kind.metavar)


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

plugins = click.option(
    "--plugin",
    "plugin_files",
    multiple=True,
    metavar="FILE.py",
    callback=lambda context, option, names: tuple(Path(expanded(name)) for name in names),
    help="Run this Python file, so that its Step classes can be used by name. May be repeated.",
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

"""``sd-plugin inspect`` and ``sd-plugin steps``."""

import json
import textwrap
from pathlib import Path
from typing import Any

import click

from sd_plugin.cli.options import DeclaredCommand, given, plugins
from sd_plugin.support.errors import InputError


def _options() -> dict[str, Any]:
    from sd_plugin.options.flat import input_options

    return input_options()


@click.command(cls=DeclaredCommand, declared=_options, after="files")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
def inspect(files: tuple[str, ...], **texts: Any) -> None:
    """Show what is understood of a burst, from where, and what is missing."""
    from astropy.io import fits

    from sd_plugin.data.header import as_header
    from sd_plugin.pipeline.standard import survey_burst
    from sd_plugin.reading.frames.files.fits_file import NO_IMAGE

    survey = survey_burst(list(files), given(texts))
    if not survey.facts:
        if len(files) > 1 or not survey.faults[0].endswith(NO_IMAGE):
            raise InputError(*survey.faults)
        survey.describe_header(as_header(fits.getheader(files[0])))
    show_survey(survey)
    if survey.lacks_r0:
        click.echo("\nThe headers hold no r0, so it will be measured in the frames.")
    missing = survey.faults + ([survey.r0_fault] if survey.r0_fault and not survey.lacks_r0 else [])
    click.echo("\n  - ".join(["\nStill missing or at fault:", *missing]) if missing else "\nNothing is missing.")


def show_survey(survey: Any, indent: str = "") -> None:
    """Print what is understood of a burst, and from where."""
    from sd_plugin.reading.headers.facts import describe

    lines = [(name.replace("_", " "), describe(fact.value), fact.source) for name, fact in survey.facts.items()]
    if (burst := survey.outline) is not None:
        lines.append(("sampling", f"{0.5 / burst.optics.cutoff:.2f} times critical", "from the above"))
        lines += [
            (one.role.name, f"{len(one.data)} frames, {one.defocus:.3f} rms", one.name) for one in burst.defocused
        ]
        lines += [(one.role.name, f"{len(one.data)} frames at {one.wavelength:.6g}", one.name) for one in burst.linked]
        for scan in burst.scans:
            shape = "{} tunings x {} polarisation states".format(*(1 + place for place in scan.states[-1][1:3]))
            lines.append((scan.role.name, f"{len(scan.data)} frames, {shape}", scan.name))
            for number, state in enumerate(scan.states):
                frames = f"{count} frames" if (count := len(scan.frames_of(number))) else "missing"
                lines.append(("  state", f"{state.wavelength:.4f}, {frames}", state.name))
    width = max(len(value) for _, value, _ in lines)
    for name, value, source in lines:
        click.echo(f"{indent}{name:14}{value:{width}}  ({source})")


@click.command()
@click.option("--schema", is_flag=True, help="Print the JSON Schema of the steps instead, for an editor.")
@plugins
def steps(schema: bool, plugin_files: tuple[Path, ...]) -> None:
    """List the installed steps with their parameters."""
    from sd_plugin.pipeline.registry import Registry, steps_schema

    installed = Registry(plugin_files).load_all()
    if schema:
        click.echo(json.dumps(steps_schema(installed), indent=2))
        return
    for name, step in installed.items():
        described = step.schema()
        click.echo(f"{name} ({step.__name__}): {described['description']}")
        click.echo(f"  needs: {', '.join(step.needs) or 'nothing'}; adds: {', '.join(step.adds) or 'nothing'}")
        for key, parameter in step.parameters().items():
            text = f"{key} ({parameter.summary()}): {parameter.doc}"
            click.echo(textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="      "))
        click.echo()

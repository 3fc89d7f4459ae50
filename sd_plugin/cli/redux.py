"""``sd-plugin redux``."""

import logging
import os
from pathlib import Path
from typing import Any

import click

from sd_plugin.cli.options import DeclaredCommand, given, night_options
from sd_plugin.cli.run import list_jobs, night_status
from sd_plugin.support.errors import InputError
from sd_plugin.support.files.paths import expanded, matches

_log = logging.getLogger(__name__)

#: How the names begin of the options of ``restore`` that a .cfg file settles.
_SETTLED = (
    *("defocus", "linked", "scan", "dark", "flat", "backscatter", "pinholes", "focus_map", "grid", "crop"),
    *("diameter", "wavelength", "pixel_scale", "f_ratio", "discard"),
)


def _options() -> dict[str, Any]:
    from sd_plugin.pipeline.standard import restore_options

    options = restore_options()
    return {name: options[name] for name in options if not name.startswith(_SETTLED) or name == "defocused_aberration"}


@click.command(cls=DeclaredCommand, declared=_options, after="files")
@click.argument("files", metavar="FILE.cfg...", nargs=-1, required=True)
@click.option("--print-pipeline", is_flag=True, help="Only print the pipeline file that does the same.")
@click.option(
    "--file-type", metavar="TYPES", help="Write MOMFBD, FITS or ANA, or a list of them, whatever FILE_TYPE says."
)
@night_options
def redux(
    files: tuple[str, ...],
    file_type: str | None,
    print_pipeline: bool,
    overwrite: bool,
    dry_run: bool,
    scheduler: str | None,
    **texts: Any,
) -> int:
    """Run the .cfg files that SSTRED writes for Redux, and write what SSTRED reads. It resumes like a night."""
    from sd_plugin.adapters.redux.night import redux_night
    from sd_plugin.options.yaml_file import yaml_text
    from sd_plugin.pipeline.night.run import Night

    paths = [path for name in expanded(files) for path in matches(name) or [Path(name)]]
    night = redux_night(list(dict.fromkeys(paths)), given(texts), file_type)
    if not night.jobs:
        raise InputError(*dict.fromkeys(fault for error in night.refusals.values() for fault in error.faults))
    for error in night.refusals.values():
        _log.error("%s", error)
    if print_pipeline:
        click.echo("---\n".join(map(yaml_text, night.documents)), nl=False)
        return 2 if night.refusals else 0
    workers = int(texts["workers"]) if texts["workers"] else None
    if dry_run:
        return list_jobs(night.jobs, workers, overwrite, in_full=True, refused=len(night.refusals))
    folder = Path(os.path.commonpath([job.step_outputs[0].parent for job in night.jobs]))
    how = Night(workers=workers, overwrite=overwrite, scheduler=scheduler, folder=folder, refused=night.refused())
    summary, outcomes = how.run(night.jobs)
    status = night_status(summary, ".cfg files")
    return 2 if all(each.status == "refused" for each in outcomes) else status

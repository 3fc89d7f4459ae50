"""``sd-plugin series``."""

import logging
from pathlib import Path
from typing import Any

import click

from sd_plugin.cli.options import DeclaredCommand, given, plugins, quiet
from sd_plugin.cli.restore import report_page, tell_result

_log = logging.getLogger(__name__)


def _options() -> dict[str, Any]:
    from sd_plugin.pipeline.series import series_options

    return series_options()


@click.command(cls=DeclaredCommand, declared=_options, after="output")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="OUT.fits", help="The FITS file to write.")
@click.option("--steps", metavar="NAME,...", help="The steps to run, in the place of the usual ones.")
@click.option("--report", is_flag=True, help="Also write a page about the series, as OUT.html.")
@click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
@plugins
@quiet
def series(
    files: tuple[str, ...],
    output: str,
    steps: str | None,
    report: bool,
    overwrite: bool,
    plugin_files: tuple[Path, ...],
    **texts: Any,
) -> None:
    """Make one steady cube of restored images or scans: files, a folder, a quoted glob, or a cube."""
    from sd_plugin.pipeline.registry import Registry
    from sd_plugin.pipeline.series import declare_series

    names = None if steps is None else [name.strip() for name in steps.split(",")]
    job = declare_series(given(texts) | {"output": output, "steps": names}, Path(), Registry(plugin_files))
    page = report_page(output, overwrite=overwrite) if report else None
    tell_result(job.run(list(files), overwrite=overwrite), output)
    if job.movie:
        _log.info("wrote %s", job.movie)
    if page:
        from sd_plugin.report.page import write_report

        write_report([], page, series=job.output)
        _log.info("wrote %s", page)

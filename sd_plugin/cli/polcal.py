"""``sd-plugin polcal``."""

import logging

import click

import sd_plugin
from sd_plugin.cli.options import quiet

_log = logging.getLogger(__name__)


@click.command()
@click.argument("files", metavar="FOLDER", nargs=-1, required=True)
@click.option("--dark", required=True, metavar="FILE", help="The camera's dark. Several frames are averaged.")
@click.option("-o", "--output", required=True, metavar="FILE", help="The polcal file to write, for --modulation.")
@click.option("--overwrite", is_flag=True, help="Replace it if it exists.")
@quiet
def polcal(files: tuple[str, ...], dark: str, output: str, overwrite: bool) -> None:
    """Fit one camera's modulation matrices to its frames behind a turning polariser and wave plate."""
    from sd_plugin.steps.polarimetry.polcal import polcal_in_words

    found = sd_plugin.polcal(list(files), dark=dark, output=output, overwrite=overwrite)
    _log.info("wrote %s: %s", output, polcal_in_words(found))

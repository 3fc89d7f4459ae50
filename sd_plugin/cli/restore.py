"""``sd-plugin restore``."""

import logging
from pathlib import Path
from typing import Any

import click

import sd_plugin
from sd_plugin.cli.options import given, quiet, schema_options
from sd_plugin.errors import InputError
from sd_plugin.paths import expanded, stem
from sd_plugin.schemas import restore_options

_log = logging.getLogger(__name__)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="OUT.fits", help="The FITS file to write.")
@schema_options(restore_options())
@click.option("--report", is_flag=True, help="Also write a page about the result, as OUT.html.")
@click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
@quiet
def restore(files: tuple[str, ...], output: str, report: bool, overwrite: bool, **texts: Any) -> None:
    """Restore one burst: a cube, one-frame files, a folder or a quoted glob."""
    from sd_plugin.writing.outputs import output_faults

    page = Path(expanded(output)).parent / f"{stem(output)}.html"
    if report and (faults := output_faults([page], [Path(output)], overwrite=overwrite)):
        raise InputError(*faults)
    image = sd_plugin.restore(list(files), output=output, overwrite=overwrite, **given(texts))
    tell_result(image, output)
    if report:
        from sd_plugin.report.page import write_report
        from sd_plugin.report.summary import Entry

        write_report([Entry(stem(output), Path(expanded(output)))], page)
        _log.info("wrote %s", page)


def tell_result(image: Any, output: str) -> None:
    """Say what was written, and its contrast."""
    from sd_plugin.data import cards

    for name, each in {"": image, **image.linked}.items():
        header, text = each.meta, f"and {name} beside it" if name else f"wrote {output}"
        if cards.CONTRAST in header:
            error = f" +- {100 * header[cards.CONTRERR]:.2f}" if cards.CONTRERR in header else ""
            text += f": contrast {100 * header[cards.CONTRAST]:.2f}{error} %"
            for key, label in ((cards.CONTRRAW, "raw"), (cards.CONTRREF, "reference")):
                text += f", {label} {100 * header[key]:.2f} %" if key in header else ""
            if header.get(cards.SDR0SENS):
                text += (
                    f"; an r0 10 % lower would give {100 * header[cards.CONTRAST] * (1 + header[cards.SDR0SENS]):.2f} %"
                )
        _log.info("%s", text)

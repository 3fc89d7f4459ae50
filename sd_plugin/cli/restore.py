"""``sd-plugin restore``."""

import logging
from pathlib import Path
from typing import Any

import click

import sd_plugin
from sd_plugin.cli.options import DeclaredCommand, given, quiet
from sd_plugin.support.errors import InputError
from sd_plugin.support.files.paths import expanded, stem

_log = logging.getLogger(__name__)


def _options() -> dict[str, Any]:
    from sd_plugin.pipeline.standard import restore_options

    return restore_options()


@click.command(cls=DeclaredCommand, declared=_options, after="output")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="OUT.fits", help="The FITS file to write.")
@click.option("--report", is_flag=True, help="Also write a page about the result, as OUT.html.")
@click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
@quiet
def restore(files: tuple[str, ...], output: str, report: bool, overwrite: bool, **texts: Any) -> None:
    """Restore one burst: a cube, one-frame files, a folder or a quoted glob."""
    from sd_plugin.pipeline.standard import standard_document

    page = report_page(output, overwrite=overwrite) if report else None
    image = sd_plugin.Pipeline(**standard_document(list(files), given(texts)), output=output).run(overwrite=overwrite)
    tell_result(image, output)
    if page:
        from sd_plugin.report.page import write_report
        from sd_plugin.report.summary import Entry

        write_report([Entry(stem(output), Path(expanded(output)))], page)
        _log.info("wrote %s", page)


def report_page(output: str, *, overwrite: bool) -> Path:
    """The page that goes with an output. It is refused if it cannot be written."""
    from sd_plugin.support.files.outputs import output_faults

    page = Path(expanded(output)).parent / f"{stem(output)}.html"
    if faults := output_faults([page], [Path(output)], overwrite=overwrite):
        raise InputError(*faults)
    return page


def tell_result(product: Any, output: str) -> None:
    """Say what was written, and what was measured in it."""
    from sd_plugin.data import cards
    from sd_plugin.products.restored import second_opinion_in_words

    header = product.meta
    for name, each in {"": product, **product.parts}.items():
        text = f"and {name} beside it" if name else f"wrote {output}"
        _log.info("%s", ": ".join(filter(None, [text, _in_words(each)])))
    if cards.SDRESOL in header:
        _log.info(
            "even and odd frames: contrasts %.2f and %.2f %%, alike down to %.3f arcsec",
            100 * header[cards.CONTREVN],
            100 * header[cards.CONTRODD],
            header[cards.SDRESOL],
        )
    if cards.CONTROTH in header:
        _log.info("%s", second_opinion_in_words(header))


def _in_words(product: Any) -> str:
    from sd_plugin.data import cards
    from sd_plugin.products.restored import measures_in_words

    if isinstance(product, sd_plugin.RestoredImage):
        return measures_in_words(product.meta)
    if not isinstance(product, sd_plugin.RestoredScan):
        return str(product.summary()[0])
    tunings, states = product.data.shape[:2]
    text = f"{tunings} tunings of {states} polarisation states"
    if cards.SDFALPOL in product.meta:
        text += f"; false polarisation about {100 * product.meta[cards.SDFALPOL]:.3f} %"
    return text

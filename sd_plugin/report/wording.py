"""What a report says in words."""

from collections.abc import Iterable, Iterator, Sequence

from astropy.io import fits
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.provenance import recorded_warnings
from sd_plugin.products.restored import second_opinion_in_words
from sd_plugin.report.summary import Entry, printable
from sd_plugin.support.errors import some_of

#: For each value of ``SDTAIL``: what has become of the halo.
_HALO = {
    "auto": "The halo is taken out by statistical diversity",
    "mean": "The halo is taken out by statistical diversity, without calibration or an error bar",
    "random": "The halo is taken out by statistical diversity, with random wavefronts as in the paper",
    "post": "The halo is divided out after the restoration",
    "none": "Statistical diversity is off, so the contrast is too low if there was seeing",
}


def description(header: fits.Header) -> str:
    """What an image shows, how it was made, and what its checks have found."""
    return " ".join(f"{sentence}." for sentence in _sentences(header))


def target_of(header: fits.Header) -> str:
    """The target, the telescope, the instrument and the wavelength, as far as a header has them."""
    seen = [str(header[key]).strip() for key in ("OBJECT", "TELESCOP", "INSTRUME") if header.get(key)]
    return ", ".join(seen + ([f"{1e9 * header[cards.SDWAVE]:.1f} nm"] if cards.SDWAVE in header else []))


def _sentences(header: fits.Header) -> Iterator[str]:
    if target := target_of(header):
        yield target
    if cards.SDQUICK in header:
        yield "This is a quick look from a few frames, and not for science"
    patches = f"in patches of {header.get(cards.SDPATCH)} pixels"
    if header.get(cards.SDMETHOD) == "speckle":
        yield f"Restored by speckle reconstruction, {patches}"
    elif header.get(cards.SDMETHOD, "mfbd") != "mfbd":
        yield f"Restored by the method {header[cards.SDMETHOD]}, {patches}"
    elif cards.SDPATCH in header:
        yield f"Restored by MFBD with {header.get(cards.SDMODES)} modes, {patches}"
    if halo := _HALO.get(header.get(cards.SDTAIL, "")):
        yield halo
    if cards.SDRESOL in header:
        yield f"Resolution {header[cards.SDRESOL]:.2f}″"
    if cards.CONTREVN in header:
        even, odd = (100 * header[key] for key in (cards.CONTREVN, cards.CONTRODD))
        yield f"Contrast of the even frames {even:.1f} %, and of the odd ones {odd:.1f} %"
    if cards.CONTROTH in header:
        yield second_opinion_in_words(header).replace("+-", "±")


def needing_attention(entries: Sequence[Entry], summary: Table) -> list[tuple[str, str]]:
    """The names of bursts, and what is the matter with them. Failures come first, and what recurs stands once."""
    names = [printable(entry.name) for entry in entries]
    causes = [
        (name, f"{row['status']}: {row['cause']}") for name, row in zip(names, summary, strict=True) if row["cause"]
    ]
    warnings = [(name, text) for name, entry in zip(names, entries, strict=True) for text in _warnings_of(entry)]
    return [*_grouped(causes, len(entries)), *_grouped(warnings, len(entries))]


def _warnings_of(entry: Entry) -> list[str]:
    recorded = [] if entry.cause else recorded_warnings(fits.getheader(entry.output))
    return [*recorded, *map(printable, entry.warnings)]


def _grouped(matters: Iterable[tuple[str, str]], total: int) -> Iterator[tuple[str, str]]:
    by_text: dict[str, dict[str, None]] = {}
    for name, text in matters:
        by_text.setdefault(text, {})[name] = None
    for text, names in by_text.items():
        yield "All bursts" if len(names) == total > 1 else some_of(list(names), 6), text

"""The cards of a ``.fitsheader``, which SSTRED writes before the restoration, made true of what was done."""

import re
from itertools import groupby

from astropy.io import fits

from sd_plugin import __version__
from sd_plugin.data import cards
from sd_plugin.reading.headers.conventions import number
from sd_plugin.support.arrays import Array
from sd_plugin.writing.redux_files import ReduxImage

_OWN_CARDS = (cards.SDMETHOD, cards.SDTAIL, cards.SDMODES, cards.SDQUICK)


def corrected_record(planned: fits.Header, ours: fits.Header, image: ReduxImage) -> fits.Header:
    """With the frames that were used, and with this package as the restorer. SSTRED's cubes copy these cards."""
    header = planned.copy()
    for card in _OWN_CARDS:
        card.put(header, ours.get(card))
    used = sum(image.frames)
    if (count := number(planned, "NSUMEXP")) and count != used:
        header["NSUMEXP"] = used
        if total := number(planned, "XPOSURE"):
            header["XPOSURE"] = round(total * used / count, 9)
    if "FNUMSUM" in header and image.numbers is not None:
        header["FNUMSUM"] = _as_ranges(image.numbers)
    for key in list(header):
        if re.fullmatch(r"PRSTEP\d+", key) and "MOMFBD" in str(header[key]).upper():
            _name_restorer(header, int(key.removeprefix("PRSTEP")))
    return header


def _name_restorer(header: fits.Header, step: int) -> None:
    """The step's parameters stay those of the .cfg file, since SSTRED's later steps read them."""
    cards.PRPROC.put(header, "sd-plugin redux", step)
    cards.PRPVER.put(header, __version__, step)
    letters = [key[-1] for key in header if re.fullmatch(f"PRLIB{step}[A-Z]", key)]
    of_redux = [letter for letter in letters if "momfbd" in str(header[f"PRLIB{step}{letter}"]).lower()]
    letter = next(iter(of_redux), chr(ord(max(letters, default="@")) + 1))
    header[f"PRLIB{step}{letter}"] = "sd_plugin"
    header[f"PRVER{step}{letter}"] = __version__


def _as_ranges(numbers: Array) -> str:
    """Such as ``7,11,20-23``."""
    ordered = enumerate(sorted(numbers.tolist()))
    runs = [[each for _, each in run] for _, run in groupby(ordered, key=lambda pair: pair[1] - pair[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)

"""What a night writes into its outputs, so that it later knows them, and knows that they are whole."""

import glob
import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.data.header import card_text
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.digest import content_digest, frame_checksum, origin_digest, setup_digest
from sd_plugin.products.product import Product
from sd_plugin.reading.frames.files.packed import packer_of
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import silenced
from sd_plugin.support.files.checksums import data_sum, file_checksum
from sd_plugin.support.files.paths import matches, state_of

#: The folder of a night's locks and notes, beside its outputs.
LOCKS = ".sd-plugin-locks"
#: Stands for any name in an output's path. No name has a line break.
MARK = "\n"

_WRITTEN = "WRITTEN"


class Signer:
    """Reads a burst for its job, and signs the result with the `digest` and with what it has read."""

    def __init__(self, job: Job, survey: Survey, digest: str) -> None:
        self._job = job
        self._survey = survey
        self._cards: dict[cards.Card, Any] = {
            cards.SDPRINT: digest,
            cards.SDSETUP: setup_digest(job),
            cards.SDORIGIN: origin_digest(job),
        }

    def read(self) -> Burst:
        """The burst."""
        burst = self._survey.read()
        self._cards[cards.SDPIXELS] = content_digest(self._job, self._survey, burst)
        self._cards[cards.SDGIVEN] = frames_given(self._survey)
        self._cards[cards.SDFIRST] = frame_checksum(self._survey)
        return burst

    def sign(self, product: Product) -> None:
        """Put the digests into every part, and the checksums of the steps' own files into the main one."""
        for part in (product, *product.parts.values()):
            for card, value in self._cards.items():
                card.put(part.meta, value)
        if rows := [(card_text(path.name), file_checksum(path)) for path in self._job.step_outputs if path.is_file()]:
            product.tables = {**product.tables, _WRITTEN: Table(rows=rows, names=("NAME", "CRC32"))}


def frames_given(survey: Survey) -> int:
    """How many frames all cameras have together."""
    return sum(map(len, survey.recordings))


def signature_of(path: Path) -> fits.Header:
    """An output's header if the file is whole, and else an empty one."""
    try:
        with silenced(AstropyWarning), fits.open(path) as hdus, (packer_of(path) or open)(path, "rb") as file:
            for hdu in hdus:
                place = hdu.fileinfo()
                found = data_sum(file, place["datLoc"], place["datSpan"])
                if file.tell() < place["datLoc"] + place["datSpan"] or found != int(hdu.header.get("DATASUM", found)):
                    return fits.Header()
            whole = not file.read(1) and len(hdus) > hdus[0].header.get("NEXTEND", 0)
            return hdus[0].header if whole else fits.Header()
    except Exception:  # whatever is wrong with it, it is not a finished output
        return fits.Header()


def header_of(path: Path) -> fits.Header:
    """A file's first header, or an empty one if it has none."""
    try:
        with silenced(AstropyWarning):
            return fits.getheader(path)
    except Exception:  # any file may lie among the outputs
        return fits.Header()


def stamp_of(path: Path) -> str | None:
    """The digest in an output, if the file is whole."""
    return signature_of(path).get(cards.SDPRINT)  # type: ignore[no-any-return]


def written_by_steps(output: Path) -> Mapping[str, int] | None:
    """The checksum of each file that the steps wrote with this output, by its name; None if it lists none."""
    with fits.open(output) as hdus:
        return {str(name): int(crc) for name, crc in hdus[_WRITTEN].data} if _WRITTEN in hdus else None


def note_of(output: Path, kind: str) -> Path:
    """A small file that goes with an output."""
    return output.parent / LOCKS / f"{output.name[:200]}.{kind}"


def note_as_made(files: Sequence[Path], sources: str) -> None:
    """Note the state of these files, the main one last, and a digest of the state of what they were made from."""
    states = [[os.fspath(path), *state] for path, *state in map(state_of, files)]
    with suppress(OSError):  # the next run then only takes longer
        note_of(files[-1], "made").write_text(json.dumps([sources, states]))


def is_as_made(output: Path, sources: str) -> bool:
    """Whether no file has been touched since `note_as_made`, so that none needs to be opened."""
    try:
        noted, states = json.loads(note_of(output, "made").read_text())
        return noted == sources and all(list(state_of(Path(path))[1:]) == state for path, *state in states)
    except (OSError, TypeError, ValueError):
        return False


def frames_behind(output: Path) -> frozenset[str]:
    """The names of the focused frames that a night's output was made from. Any other file has none."""
    try:
        return _frames_behind(output, output.stat().st_mtime_ns)
    except Exception:  # any file may lie among the outputs, or none
        return frozenset()


@lru_cache(maxsize=4096)
def _frames_behind(output: Path, date: int) -> frozenset[str]:
    with silenced(AstropyWarning), fits.open(output) as hdus:
        return frozenset(map(str, hdus["FRAMES"].data["NAME"]) if cards.SDPRINT in hdus[0].header else ())


def names_in(form: Path) -> list[str]:
    """What stands in the place of `MARK` in the files that have this form."""
    pieces = str(form).split(MARK)
    pattern = re.compile(re.escape(pieces[0]) + "(.+)" + r"\1".join(map(re.escape, pieces[1:])))
    return [match[1] for path in matches("*".join(map(glob.escape, pieces))) if (match := pattern.fullmatch(str(path)))]

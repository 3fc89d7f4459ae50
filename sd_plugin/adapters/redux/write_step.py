"""The step ``write_redux``."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin import Burst, InputError, Parameter, RestoredImage, Step, show_progress, warn
from sd_plugin.adapters.redux.record import corrected_record
from sd_plugin.data import cards
from sd_plugin.data.header import card_text
from sd_plugin.products.psf import point_spread_of
from sd_plugin.reading.frames.files.momfbd_file import read_bare_header
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import gather_faults, some_of
from sd_plugin.writing.redux_files import Geometry, ReduxImage, write_momfbd, write_mosaic_ana, write_mosaic_fits

_ENDINGS = {"MOMFBD": ".momfbd", "FITS": ".fits", "ANA": ".f0"}
_WHOLE = {"type": "integer"}
_TEXT = {"type": "string"}
_TEXTS = {"type": "array", "items": _TEXT}
_OBJECT = {
    "type": "object",
    "required": ["output"],
    "additionalProperties": False,
    "properties": {"output": _TEXT, "state": _TEXT, "trace": _TEXT, "raw": _TEXTS, "trace_raw": _TEXTS},
}


class WriteReduxStep(Step):
    """Write the image, its states and their traces as Redux would. `sd-plugin redux` fills in the parameters."""

    needs = ("image",)

    objects = Parameter(
        list,
        None,
        "For each image its 'output', a path without an ending, and its 'raw' files. The wide band comes first. The "
        "others have the name of their 'state', and may have the path of a 'trace', with its files as 'trace_raw'.",
        items=_OBJECT,
        required=True,
        recorded=False,
    )
    file_types = Parameter(list, ["MOMFBD"], "Any of MOMFBD, FITS and ANA.", items={"enum": list(_ENDINGS)})
    side = Parameter(int, 128, "The side of Redux's patches in pixels.", minimum=16, maximum=2048)
    centres = Parameter(list, None, "Their x and y in turn, on the reference grid from 1.", items=_WHOLE, required=True)
    rows = Parameter(int, 1, "How many rows they are listed in.", minimum=1)
    origin = Parameter(list, [0, 0], "The x and y on that grid, from 0, of the image's first pixel.", items=_WHOLE)
    frame_shape = Parameter(list, None, "A raw frame's rows and columns. By default, the image's.", items=_WHOLE)
    date = Parameter(str, "", "The date of the observation, for a .momfbd file.")
    mean_psf = Parameter(bool, False, "Store each patch's mean PSF in a .momfbd file.")

    def __init__(self, /, **parameters: Any) -> None:
        super().__init__(**parameters)
        if not self.centres or len(self.centres) % (2 * self.rows) or len(self.origin) != 2:
            raise InputError("centres must be pairs that fill the rows, and origin one pair")

    def outputs(self) -> list[Path]:
        """Each object's and each trace's file of each type."""
        return [Path(stem + _ENDINGS[kind]) for stem in self._stems() for kind in self.file_types]

    def check(self, burst: Burst) -> list[str]:
        """Refuse a ``.fitsheader`` that is damaged."""
        faults: list[str] = []
        for stem in self._stems() if "FITS" in self.file_types else ():
            with gather_faults(faults):
                _cards_beside(stem)
        return faults

    def process(self, data: NDData) -> NDData:
        """Write the files, replacing any that exist, and return the image as it is."""
        geometry = Geometry(np.reshape(self.centres, (-1, 2)), self.rows, self.side, self.origin)
        if not isinstance(data, RestoredImage) or data.frames is None:
            raise InputError("write_redux needs the result of mfbd_restore")
        if geometry.corners.min() < 0 or np.any(geometry.corners + self.side > data.shape[::-1]):
            raise InputError("centres: a patch reaches beyond the image")
        stems = self._stems()
        if "FITS" in self.file_types and (bare := [Path(each).name for each in stems if _cards_beside(each) is None]):
            warn(f"there is no .fitsheader for {some_of(bare, 3)}, so SSTRED will miss its cards in the FITS files")
        self._remove_earlier_run()
        for stem, product in show_progress(self._products(data, geometry), len(stems), "writing"):
            if "MOMFBD" in self.file_types:
                write_momfbd(Path(f"{stem}.momfbd"), product, geometry)
            if "FITS" in self.file_types:
                header = corrected_record(_cards_beside(stem) or fits.Header(), data.meta, product)
                write_mosaic_fits(Path(f"{stem}.fits"), product, geometry, header)
            if "ANA" in self.file_types:
                write_mosaic_ana(Path(f"{stem}.f0"), product, geometry)
        return data

    def _remove_earlier_run(self) -> None:
        """Before anything is written, so that neither a lost state nor a kill leaves SSTRED a mixture of two runs."""
        for path in self.outputs():
            path.unlink(missing_ok=True)
        endings = [ending for kind, ending in _ENDINGS.items() if kind not in self.file_types]
        if others := [Path(stem + end).name for stem in self._stems() for end in endings if Path(stem + end).exists()]:
            warn(f"{some_of(others, 3)}: these are of another type, and from an earlier run; they stay as they are")

    def _stems(self) -> list[str]:
        return [each[key] for each in self.objects for key in ("output", "trace") if key in each]

    def _products(self, image: Any, geometry: Geometry) -> Iterator[tuple[str, ReduxImage]]:
        """Redux gives an object the level of its brightest frame, and a trace the wide band's."""
        clearness = np.asarray(image.frames["TRANSPARENCY"][: image.meta[cards.SDFRAMES]], np.float32)
        channels = 1 + sum(key.startswith(cards.SDFOCUS[:-1]) for key in image.meta)
        numbers = np.asarray(image.frames["NUMBER"][: len(clearness)]) if "NUMBER" in image.frames.colnames else None
        wide = ReduxImage(
            image=image.data * clearness.max(),
            tail=image.meta.get(cards.SDTAIL, "speckle"),
            date=self.date,
            clock=_clock(image.meta.get("DATE-AVG")),
            frames=[len(clearness)] * channels,
            frame_shape=self.frame_shape or image.shape,
            raw=self.objects[0].get("raw", []),
            numbers=numbers,
        )
        planes = {row["STATE"]: (scan, row) for scan in image.scans.values() for row in scan.states}
        for each in self.objects:
            if "state" not in each:
                yield each["output"], replace(wide, psfs=self._psfs(image, geometry, None))
                continue
            scan, row = planes.get(card_text(each["state"]), (None, None))
            if scan is None or row is None or not row["FRAMES"]:
                warn(f"{each['state']}: has no frames left, so neither it nor its trace is written")
                continue
            place = (row["TUNING"], row["POLARISATION"])
            instants = np.array(row["INSTANTS"].split(), int)
            scale = scan.meta[cards.SDCUTOFF] / image.meta[cards.SDCUTOFF]
            state = replace(wide, frames=[len(instants)], psfs=self._psfs(image, geometry, instants, scale))
            state = replace(state, numbers=None if numbers is None else numbers[instants])
            pixels = scan.data[place] * clearness[instants].max()
            yield each["output"], replace(state, image=pixels, clock=_clock(row["TIME"]), raw=each.get("raw", []))
            if "trace" in each:
                psfs = state.psfs if abs(scale - 1) < 0.01 else self._psfs(image, geometry, instants)
                trace = replace(state, clock="N/A", psfs=psfs, raw=each.get("trace_raw", wide.raw))
                yield each["trace"], replace(trace, image=scan.traces[place] * clearness.max())

    def _psfs(self, image: RestoredImage, geometry: Geometry, frames: Array | None, scale: float = 1) -> list[Array]:
        """At the middle of each of Redux's patches, and like Redux's without the image motion."""
        if not (self.mean_psf and "MOMFBD" in self.file_types) or image.wavefronts is None:
            return []
        return point_spread_of(image, geometry.corners + self.side / 2, frames, self.side, motion=False, scale=scale)


def _cards_beside(stem: str) -> fits.Header | None:
    return read_bare_header(path) if (path := Path(f"{stem}.fitsheader")).is_file() else None


def _clock(moment: str | None) -> str:
    return (moment or "").partition("T")[2] or "N/A"

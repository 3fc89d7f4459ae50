"""What the frames have shown of the sky, as an image's keywords and tables."""

import math

import astropy.units as u
import numpy as np
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.field.model import FieldModel
from sd_plugin.products.restored import RestoredImage
from sd_plugin.seeing.inference import Skies
from sd_plugin.seeing.look import Look

_LONGEST_SWEEP = 0.6  # diameters from frame to frame. Beyond it two frames share too little air to show the wind


def record_sky(image: RestoredImage, burst: Burst, skies: Skies, look: Look, model: FieldModel) -> None:
    """Give an image the tables ``SKY``, ``RINGS`` and ``AO``, and their keywords."""
    rows = []
    if measured := burst.seeing.measured:
        rows.append(("r0", measured[0], measured[0] * measured[1], "m", "r0 at 500 nm, from the frames alone"))
    if "high" in skies.shown:
        high = skies.unknowns["high"]
        rows.append(("high", np.clip(high.mean(), 0, 1), high.std(), "", "Share of the turbulence in high layers"))
        cards.SDHIGH.put(image.meta, rows[-1][1])
    elif look.is_isoplanatic:
        cards.SDHIGH.put(image.meta, 0.0)
    sweep = skies.unknowns["sweep"]
    if "sweep" in skies.shown and look.cadence and sweep.mean() < math.log(_LONGEST_SWEEP):
        wind = math.exp(sweep.mean()) * burst.optics.diameter.to_value(u.m) / look.cadence
        rows.append(("wind", wind, wind * sweep.std(), "m/s", "Wind across the aperture"))
        cards.SDWIND.put(image.meta, wind)
    if "first_efficiency" in skies.unknowns:
        image.ao = ao = _efficiency_table(skies, model)
        cards.SDAOEFF.put(image.meta, ao["EFFICIENCY"].mean())
        for end in ("first", "last"):
            if (name := f"{end}_efficiency") in skies.shown:
                row = ao[0 if end == "first" else -1]
                rows.append((name, row["EFFICIENCY"], row["ERROR"], "", f"Efficiency of the AO in its {end} mode"))
    if rows:
        image.tables = {
            **image.tables,
            "SKY": Table(rows=rows, names=("QUANTITY", "VALUE", "ERROR", "UNIT", "MEANING")),
        }
    if np.isfinite(look.statistics.values).any():
        image.tables = {**image.tables, "RINGS": _ring_table(skies, look)}


def _efficiency_table(skies: Skies, model: FieldModel) -> Table:
    by_sky = np.linspace(skies.unknowns["first_efficiency"], skies.unknowns["last_efficiency"], model.ao_modes)
    by_sky[model.ao_modes - len(model.efficiency) :] = np.reshape(model.efficiency, (-1, 1))
    efficiency = np.clip(by_sky.mean(axis=1), 0, 1)
    return Table({"MODE": np.arange(1, len(by_sky) + 1), "EFFICIENCY": efficiency, "ERROR": by_sky.std(axis=1)})


def _ring_table(skies: Skies, look: Look) -> Table:
    """Each statistic, beside the range that the simulated bursts most like this one have."""
    table = Table(rows=look.bands.rings, names=("KIND", "PARITY", "RADIUS", "CHANGES"))
    table["MEASURED"], table["ERROR"] = look.statistics
    table["LOW"], table["FITTED"], table["HIGH"] = np.percentile(skies.statistics, [16, 50, 84], axis=0)
    return table[np.isfinite(table["MEASURED"])]

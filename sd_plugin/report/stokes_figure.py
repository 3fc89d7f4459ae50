"""The picture of a Stokes cube in a report."""

from typing import Any

import astropy.units as u
import numpy as np
from matplotlib.figure import Figure

from sd_plugin.products.plotting import OTHER, RAW, RESTORED, draw_plane, grey_range, pixel_in_arcsec
from sd_plugin.products.stokes import StokesCube

_SHOWN = 600  # pixels along a side, at most
_SAMPLES = 128  # along a side, for the mean profile


def stokes_figure(cube: StokesCube) -> Figure:
    """Of the first scan: I, Q, U and V in one tuning, the mean profile against the atlas, and the cavity map."""
    figure = Figure((13, 6.4), layout="constrained")
    halves: Any = figure.subfigures(2)
    top, bottom = halves
    step = 1 + (max(cube.data.shape[-2:]) - 1) // _SHOWN
    pixel = step * pixel if (pixel := pixel_in_arcsec(cube)) else None
    tuning = cube.telling_tuning()
    planes = np.array(cube.data[0, :, tuning, ::step, ::step])
    level = np.nanmean(planes[0])
    for stokes, (panel, plane) in enumerate(zip(top.subplots(1, 4), 100 * planes / level, strict=True)):
        low, high = grey_range(plane)
        greys = (-max(-low, high), max(-low, high)) if stokes else (low, high)
        picture = draw_plane(panel, plane, cube.plane_name((0, stokes, tuning)), pixel, greys)
        top.colorbar(picture, ax=panel, shrink=0.7, label="% of the mean I")
    profile, beside = bottom.subplots(1, 2, width_ratios=(2, 1))
    _draw_profile(profile, cube)
    if "CAVITY" in cube.maps:
        shifts = 1000 * cube.maps["CAVITY"][0, ::step, ::step]
        bottom.colorbar(draw_plane(beside, shifts, "cavity map", pixel, grey_range(shifts)), ax=beside, label="pm")
    else:
        beside.set_axis_off()
    return figure


def _draw_profile(panel: Any, cube: StokesCube) -> None:
    step = 1 + max(cube.data.shape[-2:]) // _SAMPLES
    means = np.ma.masked_invalid(cube.data[0, 0, :, ::step, ::step]).mean(axis=(1, 2))
    wavelengths = cube.wavelengths.to_value(u.nm)
    if (fit := cube.tables.get("PROFILE")) is not None:
        panel.plot(fit["WAVELENGTH"], fit["ATLAS"], "-", color=RAW, label="the atlas, through the filter")
        panel.plot(fit["WAVELENGTH"], fit["FLATS"], "x", color=OTHER, label="the flats")
    panel.plot(wavelengths, means, "o", ms=4, color=RESTORED, label="the scan's mean")
    panel.set(title="mean line profile", xlabel="nm", ylabel=f"I [{cube.unit}]".replace("$", ""))
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.legend()

"""The pictures of a report and of the demo. They hold numbers only; names stay in the page, as text."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from sd_plugin.arrays import Array
from sd_plugin.data import cards
from sd_plugin.data.restored import RestoredImage
from sd_plugin.optics.measures import contrast

_RESTORED, _RAW, _SEEING = "#0072B2", "#8a8a8a", "#D55E00"
_SHOWN = 640  # pixels of the field's middle, so that the detail shows


def night_figure(summary: Table) -> Figure:
    """Contrast and r0 through the night, and contrast against r0."""
    rows = summary[summary["status"] == "ok"]
    r0, raw, restored, error = (
        100 * rows[key].filled(np.nan) for key in ("r0", "raw_contrast", "contrast", "contrast_error")
    )
    timed = all(rows["time"])
    when = np.array(rows["time"], "datetime64[ms]") if timed else np.flatnonzero(summary["status"] == "ok") + 1
    figure = Figure((12, 4.6), layout="constrained")
    axes: Any = figure.subplot_mosaic([["contrast", "against"], ["r0", "against"]], width_ratios=(3, 2))
    for panel, x in ((axes["contrast"], when), (axes["against"], r0)):
        panel.errorbar(x, restored, np.nan_to_num(error), fmt="o", ms=4, color=_RESTORED, label="restored")
        panel.plot(x, raw, "s", ms=3, color=_RAW, label="raw")
        panel.set(ylabel="contrast [%]", ylim=(0, 1.2 * np.nanmax([*restored, 1])))
    axes["against"].set(xlabel="r0 at 500 nm [cm]", title="Flat, if the halo is fully taken out")
    axes["against"].legend(loc="lower right")
    axes["r0"].sharex(axes["contrast"])
    axes["r0"].plot(when, r0, "o", ms=4, color=_SEEING)
    axes["r0"].set(xlabel="UTC" if timed else "burst", ylabel="r0 [cm]", ylim=(0, 1.2 * np.nanmax([*r0, 1])))
    axes["contrast"].tick_params(labelbottom=False)
    if timed:
        clock = axes["r0"].xaxis
        clock.set_major_formatter(ConciseDateFormatter(clock.get_major_locator()))  # type: ignore[no-untyped-call]
    return figure


def burst_figure(image: RestoredImage) -> Figure:
    """A raw frame, the restored image, their power spectra, and each patch's misfit."""
    figure = Figure((13, 3.5), layout="constrained")
    raw, restored, power, quality = figure.subplots(1, 4)
    middle = tuple(slice(max(0, (side - _SHOWN) // 2), (side + _SHOWN) // 2) for side in image.shape)
    low, high = np.nanpercentile(image.data[middle], (0.2, 99.8))
    for panel, pixels, title in ((raw, image.raw, "raw"), (restored, image.data, "restored")):
        if pixels is not None:
            _show(panel, pixels[middle], low, high, title + " (middle)" * (max(image.shape) > _SHOWN))
        panel.set_axis_off()
    if image.power is not None:
        cutoff = image.meta.get(cards.SDCUTOFF)
        frequency = image.power["FREQUENCY"] / (cutoff or 1)
        for key, colour, label in (("RAW_POWER", _RAW, "raw"), ("POWER", _RESTORED, "restored")):
            if key in image.power.colnames:
                power.semilogy(frequency, np.maximum(image.power[key], 1e-30), color=colour, label=label)
        top = max(image.power["POWER"].max(), 1e-20)
        power.set(xlabel="frequency / diffraction limit" if cutoff else "cycles per pixel", title="power")
        power.set(xlim=(0, 1 if cutoff else 0.5), ylim=(top * 1e-8, top * 3))
        power.legend()
    if (patches := image.patches) is not None:
        x, y = np.unique(patches["X"]), np.unique(patches["Y"])
        flagged = np.asarray(patches["FLAG"], str) != "ok"
        misfit = np.ma.array(100 * patches["MISFIT"], mask=flagged).reshape(len(y), len(x))
        extent = (0, image.shape[1], 0, image.shape[0])
        figure.colorbar(quality.imshow(misfit, origin="lower", extent=extent, vmin=0), label="residual / signal [%]")
        quality.plot(patches["X"][flagged], patches["Y"][flagged], "x", color=_SEEING)
        quality.set_title("misfit" + " (x: flagged)" * bool(flagged.any()))
    return figure


def comparison_figure(images: Mapping[str, Array]) -> Figure:
    """Images side by side on the last one's grey scale, each with its contrast."""
    figure = Figure((3.1 * len(images), 3.45), layout="constrained")
    low, high = np.percentile(list(images.values())[-1], (0.2, 99.8))
    for panel, (title, pixels) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        _show(panel, pixels, low, high, f"{title}: contrast {100 * contrast(pixels):.1f} %")
        panel.set_axis_off()
    return figure


def encoded(figure: Figure, kind: str) -> bytes:
    """A figure as PNG or JPEG."""
    packed = io.BytesIO()
    figure.savefig(packed, format=kind, dpi=100, pil_kwargs={"quality": 85} if kind == "jpeg" else None)
    figure.clear()  # its cycles would otherwise hold the images until the collector comes
    return packed.getvalue()


def _show(panel: Any, pixels: Array, low: float, high: float, title: str) -> None:
    panel.imshow(pixels, cmap="gray", origin="lower", vmin=low, vmax=high)
    panel.set_title(title)

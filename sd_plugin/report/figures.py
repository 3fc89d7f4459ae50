"""The pictures of a report and of the demo. They hold numbers only; names stay in the page, as text."""

import io
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from sd_plugin.data import cards
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.optics.measures import contrast
from sd_plugin.products.plotting import RAW, RESTORED, draw_power, grey_range, pixel_in_arcsec
from sd_plugin.products.restored import RestoredImage
from sd_plugin.support.arrays import Array

_SEEING = "#D55E00"
_SHOWN = 600  # pixels of the field's middle, so that the detail shows
#: For columns of the table of patches, of which the first that it has is drawn: a title and a label.
_PATCH_MAPS = {
    "MISFIT": ("misfit of each patch", "residual over signal [%]"),
    "EFFICIENCY": ("adaptive optics' efficiency", "amplitude removed [%]"),
    "SPECTRAL_RATIO": ("spectral ratio of each patch", "steady share of the power [%]"),
}
#: For columns of a scan's table of states: a title, a label and a factor.
_STATE_PLOTS = {
    "LEVEL": ("mean line profile", "mean level", 1),
    "R0": ("each state's r0", "r0 at 500 nm [cm]", 100),
    "CONTRAST": ("each state's contrast", "contrast [%]", 100),
}


def night_figure(summary: Table) -> Figure:
    """Contrast and r0 through the night, and contrast against r0. The axes span just the values, to show a trend."""
    restored_rows = summary["status"] != "failed"
    rows = summary[restored_rows]
    r0, raw, restored, error = (
        100 * rows[key].filled(np.nan) for key in ("r0", "raw_contrast", "contrast", "contrast_error")
    )
    timed = all(rows["time"]) and len(set(rows["time"])) > 1
    when = np.array(rows["time"], "datetime64[ms]") if timed else np.flatnonzero(restored_rows) + 1
    figure = Figure((12, 6), layout="constrained")
    layout: Any = [["restored", "restored against"], ["raw", "raw against"], ["r0", "raw against"]]
    axes: Any = figure.subplot_mosaic(layout, width_ratios=(3, 2), height_ratios=(2, 1, 1))
    for end, x in (("", when), (" against", r0)):
        axes[f"restored{end}"].errorbar(x, restored, np.nan_to_num(error), fmt="o", ms=4, color=RESTORED)
        axes[f"restored{end}"].set(ylabel="restored contrast [%]")
        axes[f"restored{end}"].tick_params(labelbottom=False)
        axes[f"raw{end}"].plot(x, raw, "s", ms=3, color=RAW)
        axes[f"raw{end}"].set(ylabel="raw [%]")
        axes[f"raw{end}"].sharex(axes[f"restored{end}"])
    axes["restored against"].set(title="Contrast against r0. It is flat when\nthe halo is corrected rightly.")
    axes["raw against"].set(xlabel="r0 at 500 nm [cm]")
    axes["raw"].tick_params(labelbottom=False)
    axes["r0"].sharex(axes["restored"])
    axes["r0"].plot(when, r0, "o", ms=4, color=_SEEING)
    axes["r0"].set(xlabel="UTC" if timed else "burst", ylabel="r0 [cm]")
    clock = axes["r0"].xaxis
    if timed:
        clock.set_major_formatter(ConciseDateFormatter(clock.get_major_locator()))  # type: ignore[no-untyped-call]
    else:
        clock.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def burst_figure(image: RestoredImage, scans: Sequence[Table], worst_misfit: float) -> Figure:
    """The power spectra and each patch's misfit; and where there are any, the rings, the AO and the check.

    A last row has the line profile, r0 and contrast from the `scans`' tables of states.
    """
    drawings: list[Callable[[Any], None]] = [partial(draw_power, image=image)]
    if image.patches is not None and set(_PATCH_MAPS) & set(image.patches.colnames):
        drawings.append(partial(_draw_patches, image=image, worst=worst_misfit))
    if "RINGS" in image.tables:
        drawings.append(partial(_draw_rings, rings=image.tables["RINGS"]))
    if image.ao is not None:
        drawings.append(partial(_draw_ao, image=image))
    if image.check is not None:
        drawings.append(partial(_draw_check, image=image))
    rows = [drawings[first : first + 3] for first in range(0, len(drawings), 3)]
    if scans:
        rows.append([partial(_draw_states, scans=scans, key=key) for key in _STATE_PLOTS])
    # Fixed places are several times as quick to draw as a fitted layout, and a night has thousands of these.
    figure = Figure((13, 3.3 * len(rows)))
    columns = 3
    for row, each in enumerate(rows):
        for column, draw in enumerate(each):
            box = column / columns + 0.06, 1 - (row + 0.84) / len(rows), 1 / columns - 0.08, 0.73 / len(rows)
            panel = figure.add_axes(box)
            panel.locator_params(nbins=5)
            draw(panel)
    return figure


def _draw_patches(panel: Any, image: Any, worst: float) -> None:
    """Each patch's misfit, up to the `worst` of a night; or else what speckle reconstruction has found in it."""
    patches = image.patches
    column = next(name for name in _PATCH_MAPS if name in patches.colnames)
    title, label = _PATCH_MAPS[column]
    pixel = pixel_in_arcsec(image)
    flagged = np.asarray(patches["FLAG"], str) != "ok"
    scale = pixel or 1
    values = np.ma.array(100 * patches[column], mask=flagged).reshape(len(np.unique(patches["Y"])), -1)
    extent = (0, scale * image.shape[1], 0, scale * image.shape[0])
    top = 100 * worst if column == "MISFIT" else 100
    shown = panel.imshow(values, origin="lower", extent=extent, vmin=0, vmax=top, interpolation="nearest")
    panel.figure.colorbar(shown, label=label)
    panel.plot(scale * patches["X"][flagged], scale * patches["Y"][flagged], "x", color=_SEEING)
    panel.set(title=f"{title} (x: flagged)" if flagged.any() else title, xlabel="arcsec" if pixel else "pixel")


def _draw_rings(panel: Any, rings: Table) -> None:
    """The speckles' rms at each distance from the PSF's core, against that of the simulated skies that fit."""
    kinds = np.asarray(rings["KIND"], str)
    chosen = (np.asarray(rings["PARITY"], str) == "even") & ~np.asarray(rings["CHANGES"], bool)
    for kind, label, colour in (("near", "nearby places", RESTORED), ("halo", "the whole field", _SEEING)):
        own = rings[chosen & (kinds == kind)]
        if not len(own):
            continue
        low, high, value, above, below = (
            np.sqrt(np.maximum(np.asarray(each), 0))
            for each in (own["LOW"], own["HIGH"], *(own["MEASURED"] + own["ERROR"] * side for side in (0, 1, -1)))
        )
        panel.fill_between(own["RADIUS"], low, high, color=colour, alpha=0.25, linewidth=0)
        panel.errorbar(own["RADIUS"], value, [value - below, above - value], fmt="o", ms=4, color=colour, label=label)
    if panel.has_data():
        panel.set_yscale("log")
        panel.legend(title="speckles common to", fontsize="small", title_fontsize="small")
    panel.set(title="rings, and the skies that fit", xlabel="radius in the PSF [λ/D]", ylabel="rms of the speckles")


def _draw_ao(panel: Any, image: Any) -> None:
    modes, efficiency, error = (np.asarray(image.ao[key]) for key in ("MODE", "EFFICIENCY", "ERROR"))
    panel.fill_between(modes, efficiency - error, efficiency + error, color=RESTORED, alpha=0.25, linewidth=0)
    panel.plot(modes, efficiency, color=RESTORED)
    panel.set(title="adaptive optics", xlabel="mode", ylabel="share of the amplitude removed", ylim=(0, 1))


def _draw_check(panel: Any, image: Any) -> None:
    pixel = pixel_in_arcsec(image) or 1
    table = image.check
    panel.plot(np.asarray(table["FREQUENCY"]) / pixel, table["CORRELATION"], color=RESTORED)
    panel.axhline(0.5, color=RAW, linewidth=0.8)
    panel.set(title="even against odd frames", xlabel="cycles per arcsec", ylabel="correlation", ylim=(0, 1.02))
    panel.set_xlim(0, PASSBAND * image.meta[cards.SDCUTOFF] / pixel)


def _draw_states(panel: Any, scans: Sequence[Table], key: str) -> None:
    title, label, factor = _STATE_PLOTS[key]
    middle = float(np.mean(np.asarray(scans[0]["WAVELENGTH"])[[0, -1]]))
    for number, states in enumerate(scans, start=1):
        offsets = 1e4 * (np.asarray(states["WAVELENGTH"]) - middle)
        values = factor * np.asarray(states[key])
        tunings = np.ma.masked_invalid(values.reshape(states["TUNING"][-1] + 1, -1))
        (line,) = panel.plot(offsets[:: tunings.shape[1]], tunings.mean(axis=1), label=f"scan {number}")
        panel.plot(offsets, values, "o", ms=3, color=line.get_color())
    panel.set(title=title, xlabel=f"mÅ from {10 * middle:.3f} Å", ylabel=label)
    if len(scans) > 1 and key == "LEVEL":
        panel.legend()


def middle_of(pixels: Array, most: int = _SHOWN) -> Array:
    """As much of an image as a page shows."""
    return pixels[tuple(slice(max(0, (side - most) // 2), (side + most) // 2) for side in pixels.shape)]


def grey_picture(pixels: Array, low: float, high: float) -> bytes:
    """An image as JPEG, with its first row at the bottom."""
    grey = np.nan_to_num(np.clip((pixels[::-1] - low) / (high - low or 1), 0, 1))
    Image.fromarray((255 * grey).astype(np.uint8)).save(packed := io.BytesIO(), "jpeg", quality=88)
    return packed.getvalue()


def comparison_figure(images: Mapping[str, Array]) -> Figure:
    """Images side by side on the last one's grey scale, each with its contrast."""
    figure = Figure((3.1 * len(images), 3.45), layout="constrained")
    low, high = grey_range(list(images.values())[-1])
    for panel, (title, pixels) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        panel.imshow(pixels, cmap="gray", origin="lower", vmin=low, vmax=high)
        panel.set_title(f"{title}: contrast {100 * contrast(pixels):.1f} %")
        panel.set_axis_off()
    return figure


def encoded(figure: Figure, kind: str) -> bytes:
    """A figure as PNG or JPEG."""
    packed = io.BytesIO()
    figure.savefig(packed, format=kind, dpi=100, pil_kwargs={"quality": 85} if kind == "jpeg" else None)
    figure.clear()  # its cycles would otherwise hold the images until the collector comes
    return packed.getvalue()

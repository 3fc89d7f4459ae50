"""What was done to a series, as the report shows it."""

import numpy as np
from matplotlib.figure import Figure

from sd_plugin.products.plotting import RAW, RESTORED
from sd_plugin.products.series import RestoredSeries


def series_figure(series: RestoredSeries) -> Figure:
    """The path, the angle and the level; and the contrast against time and against r0, before and after."""
    table = series.table
    times = series.times
    when = np.arange(len(table)) if times is None else (times - times[0]) / 60
    label = "image" if times is None else f"minutes after {table['TIME'][0][11:19]} UTC"
    figure = Figure((12, 6.5), layout="constrained")
    (path, angle, level), (by_time, by_seeing, seeing) = figure.subplots(2, 3)
    path.plot(table["X_SHIFT"], table["Y_SHIFT"], ".-", lw=0.6, ms=3, color=RESTORED)
    path.plot(table["X_SHIFT"][0], table["Y_SHIFT"][0], "o", color=RAW, label="first image")
    path.set(title="The Sun's path across the camera", xlabel="x [pixels]", ylabel="y [pixels]")
    path.set_aspect("equal", "datalim")
    path.legend()
    for panel, values, title, unit in (
        (angle, table["ANGLE"], "The field's rotation", "angle [degrees]"),
        (level, table["LEVEL"], "The level that was evened out", "level over the median"),
        (seeing, 100 * table["R0"], "The seeing", "r0 at 500 nm [cm]"),
    ):
        panel.plot(when, values, ".-", lw=0.6, ms=3, color=RESTORED)
        panel.set(title=title, xlabel=label, ylabel=unit)

    after = np.where(table["FLAG"] == "spoilt", np.nan, 100 * table["CONTRAST"])
    before = after / (1 + np.asarray(table["CORRECTION"]))
    for panel, x in ((by_time, when), (by_seeing, 100 * table["R0"])):
        panel.plot(x, before, "s", ms=4, color=RAW, label="as restored")
        panel.plot(x, after, "o", ms=4, color=RESTORED, label="in the series")
        panel.set(ylabel="contrast [%]")
    by_time.set(title="Contrast against time", xlabel=label)
    by_time.legend()
    by_seeing.set(title="Contrast against r0: flat if the halo is right", xlabel="r0 at 500 nm [cm]")
    if not np.isfinite(table["R0"]).any():
        by_seeing.remove()
        seeing.remove()
    return figure

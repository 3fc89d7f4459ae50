"""A series as a movie, with a clock and a scale bar."""

import io
import math
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sd_plugin.products.plotting import grey_range, pixel_in_arcsec, round_length
from sd_plugin.products.series import RestoredSeries
from sd_plugin.products.stokes import STOKES
from sd_plugin.report.movie_formats import View, ffmpeg
from sd_plugin.support.arrays import Array, each_frame
from sd_plugin.support.errors import warn
from sd_plugin.support.files.outputs import drafted
from sd_plugin.support.progress import show_progress

_CODEC = "libx264"  # H.264. Without it, ffmpeg would in silence choose one that browsers do not play
_RATE = 10  # images in a second
_SMALLEST = 400  # pixels along the longer side, so that the text has room
_LARGEST = {".gif": 600, ".mp4": 1440}
_MOST_IN_GIF = 400  # images, which are all held in memory; a longer series shows only some
_MOST_IN_PAGE = 40
_SAMPLE = 20  # images that set the grey scale


def write_movie(series: RestoredSeries, path: Path, view: View, *, overwrite: bool) -> None:
    """Write MP4 or GIF, as the name ends."""
    kind = path.suffix.lower()
    step = math.ceil(len(series.data) / _MOST_IN_GIF) if kind == ".gif" else 1
    numbers = np.arange(0, len(series.data), step)
    pictures = show_progress(_pictures(series, view, numbers, _LARGEST[kind]), len(numbers), "movie")
    first = next(pictures)
    with drafted(path, overwrite=overwrite) as draft:
        if kind == ".gif":
            _save_gif(first, pictures, draft)
        else:
            _encode(chain([first], pictures), first.size, draft)


def small_gif(series: RestoredSeries) -> bytes:
    """A short movie for a page."""
    numbers = np.arange(0, len(series.data), math.ceil(len(series.data) / _MOST_IN_PAGE))
    pictures = _pictures(series, View(), numbers, _SMALLEST)
    _save_gif(next(pictures), pictures, packed := io.BytesIO())
    return packed.getvalue()


def shown_planes(series: RestoredSeries, view: View) -> Array:
    """(times, rows, columns). By default a scan shows the first state of its middle tuning, or Stokes I there."""
    cameras: dict[str, Any] = {"": series, **series.parts}
    tunings = {
        name: dict(zip(each.axes, each.data.shape, strict=True)).get("tuning", 0) for name, each in cameras.items()
    }
    name = view.camera(tunings, {name for name, each in cameras.items() if "stokes" in each.axes})
    places = {"tuning": tunings[name] // 2 if view.tuning is None else view.tuning}
    places["stokes"] = STOKES.index(view.stokes or "I")
    planes: Array = cameras[name].data[:, *(places.get(axis, 0) for axis in cameras[name].axes[1:-2])]
    return planes


def usual_greys(planes: Array) -> tuple[float, float]:
    """Black and white for a series: bright enough for most of a flare."""
    sample = [grey_range(each) for each in each_frame(planes, np.arange(0, len(planes), 1 + len(planes) // _SAMPLE))]
    black, white = np.percentile(sample, [30, 90], axis=0).diagonal()
    return float(black), float(white)


def _save_gif(first: Image.Image, others: Iterator[Image.Image], target: Any) -> None:
    first.save(target, "gif", save_all=True, append_images=others, duration=1000 // _RATE, loop=0)


def _pictures(series: RestoredSeries, view: View, numbers: Array, largest: int) -> Iterator[Image.Image]:
    planes = shown_planes(series, view)
    darkest, brightest = usual_greys(planes)
    black, white = view.limits or (darkest, brightest)
    if min(black, white) > brightest or max(black, white) < darkest:
        warn(f"movie_limits: the movie will be blank, since the images lie between {darkest:.4g} and {brightest:.4g}")
    if view.stokes not in (None, "I") and not view.limits:  # no polarisation is a middle grey
        white = max(white, -black)
        black = -white
    rows, columns = planes.shape[1:]
    zoom = np.clip(max(rows, columns), _SMALLEST, largest) / max(rows, columns)
    size = 2 * math.ceil(columns * zoom / 2), 2 * math.ceil(rows * zoom / 2)  # H.264 needs even sides
    pixel = pixel_in_arcsec(series)
    length = round_length(columns * (pixel or 1) / 4)
    bar = f"{length:g} {'arcsec' if pixel else 'pixels'}", length / (pixel or 1) * size[0] / columns
    for number, plane in zip(numbers, each_frame(planes, numbers), strict=True):
        grey = np.nan_to_num(np.clip((plane[::-1] - black) / (white - black or 1), 0, 1))
        picture = Image.fromarray((255 * grey).astype(np.uint8)).resize(size, Image.Resampling.LANCZOS)
        time = str(series.table["TIME"][number])
        flag = str(series.table["FLAG"][number])
        clock = f"{time[:10]} {time[11:19]} UTC" if time[:1].isdigit() else f"image {number}"
        _label(picture, clock if flag == "ok" else f"{clock}, {flag}", *bar)
        yield picture


def _label(picture: Image.Image, clock: str, length: str, bar: float) -> None:
    height = max(picture.size) // 28
    style = {"font": ImageFont.load_default(height), "fill": 255, "stroke_width": 2, "stroke_fill": 0}
    bottom = picture.size[1] - height
    draw = ImageDraw.Draw(picture)
    draw.text((height, height // 2), clock, **style)  # type: ignore[arg-type]
    draw.text((height, bottom - 1.7 * height), length, **style)  # type: ignore[arg-type]
    draw.rectangle((height, bottom - height // 3, height + bar, bottom), fill=255, outline=0)


def _encode(pictures: Iterator[Image.Image], size: tuple[int, int], path: Path) -> None:
    source = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", f"{size[0]}x{size[1]}", "-r", str(_RATE), "-i", "-"]
    target = [
        "-c:v",
        _CODEC,
        "-pix_fmt",
        "yuv420p",
        "-crf",
        "20",
        "-movflags",
        "+faststart",
        "-f",
        "mp4",
        f"file:{path}",
    ]
    with tempfile.TemporaryFile() as log:
        command = [str(ffmpeg()), "-loglevel", "error", "-y", *source, *target]
        with suppress(BrokenPipeError), subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as process:
            assert process.stdin is not None
            for picture in pictures:
                process.stdin.write(picture.tobytes())
        if process.wait():
            log.seek(0)
            said = log.read().decode(errors="replace").strip()[-300:]
            raise OSError(f"ffmpeg, which needs the codec {_CODEC}, has failed: {said}")

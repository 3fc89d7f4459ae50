"""A series as a movie, with a clock and a scale bar."""

import math
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sd_plugin.products.plotting import grey_range, pixel_in_arcsec, round_length
from sd_plugin.products.series import RestoredSeries
from sd_plugin.report.movie_formats import ffmpeg
from sd_plugin.support.arrays import Array, each_frame
from sd_plugin.support.files.outputs import drafted
from sd_plugin.support.progress import show_progress

_RATE = 10  # images in a second
_SMALLEST = 400  # pixels along the longer side, so that the text has room
_LARGEST = {".gif": 600, ".mp4": 1440}
_MOST_IN_GIF = 400  # images, which are all held in memory; a longer series shows only some
_SAMPLE = 20  # images that set the grey scale


def write_movie(series: RestoredSeries, path: Path, *, overwrite: bool) -> None:
    """Write MP4 or GIF, as the name ends. A scan shows the first state of its middle tuning."""
    kind = path.suffix.lower()
    step = math.ceil(len(series.data) / _MOST_IN_GIF) if kind == ".gif" else 1
    numbers = np.arange(0, len(series.data), step)
    pictures = show_progress(_pictures(series, numbers, _LARGEST[kind]), len(numbers), "movie")
    first = next(pictures)
    with drafted(path, overwrite=overwrite) as draft:
        if kind == ".gif":
            first.save(draft, "gif", save_all=True, append_images=pictures, duration=1000 // _RATE, loop=0)
        else:
            _encode(chain([first], pictures), first.size, draft)


def _pictures(series: RestoredSeries, numbers: Array, largest: int) -> Iterator[Image.Image]:
    planes = series.data if series.data.ndim == 3 else series.data[:, series.data.shape[1] // 2, 0]
    sample = [grey_range(each) for each in each_frame(planes, numbers[:: 1 + len(numbers) // _SAMPLE])]
    black, white = np.percentile(sample, [30, 90], axis=0).diagonal()  # bright enough for most of a flare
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
    target = ["-pix_fmt", "yuv420p", "-crf", "20", "-movflags", "+faststart", "-f", "mp4", f"file:{path}"]
    with tempfile.TemporaryFile() as log:
        command = [str(ffmpeg()), "-loglevel", "error", "-y", *source, *target]
        with suppress(BrokenPipeError), subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as process:
            assert process.stdin is not None
            for picture in pictures:
                process.stdin.write(picture.tobytes())
        if process.wait():
            log.seek(0)
            raise OSError(f"ffmpeg failed: {log.read().decode(errors='replace').strip()[-300:]}")

"""The stack of a format whose rows run from the top: a video or a picture."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from sd_plugin.reading.frames.colour import Colour
from sd_plugin.reading.frames.stack import Stack, Window, frame_shape
from sd_plugin.support.arrays import Array


def top_down_stack(
    path: Path,
    stored: Callable[[Sequence[int]], Iterator[Array]],
    *,
    shape: tuple[int, int, int],
    colour: Colour,
    header: fits.Header | None = None,
    times: Array | None = None,
) -> Stack:
    """The frames that `stored` gives by their numbers, turned over so that they look the same in a FITS viewer."""
    header = fits.Header() if header is None else header
    header["ROWORDER"] = "BOTTOM-UP"
    colour.describe(header)

    def read(numbers: Sequence[int], window: Window) -> Iterator[Array]:
        return (colour.of(frame)[::-1][window].astype(np.float32) for frame in stored(numbers))

    rows, columns = frame_shape(str(path), colour.shape(*shape[1:]))[1:]
    shape = frame_shape(str(path), (shape[0], rows, columns))
    return Stack(str(path), header, shape, read, path=path, seekable=True, times=times)

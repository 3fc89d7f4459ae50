"""The option that limits the mending, and the words in which a mended camera is described."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from sd_plugin import Channel, Parameter
from sd_plugin.kit import some_of
from sd_plugin.preparation.repair import Repaired
from sd_plugin.support.arrays import Array

_KEEP = "--mend marked leaves them alone"


def mend_parameter() -> Parameter:
    """The parameter ``mend``."""
    return Parameter(
        str,
        "all",
        "What is repaired. all: also the faults that are found in the frames. marked: only the pixels that the files "
        "mark as lost; then no other pixel is changed, and no frame is dropped unless it has lost too many.",
        choices=("all", "marked"),
    )


def found_faults(channel: Channel, result: Repaired) -> Iterator[str]:
    """A warning for each kind of fault that was found in the frames, with its places."""
    faults = result.faults
    if faults.unlit.any():
        share = f"{faults.unlit.mean():.1%} of the field"
        yield f"{share} is unlit, as behind a field stop; it is masked and not restored; --mend marked leaves it alone"
    kinds = {
        "areas that never change are masked and not restored": faults.constant,
        "hot, dead or stuck pixels are filled in and masked": faults.spots,
        "saturated pixels are filled in and masked": result.saturated,
    }
    for what, pixels in kinds.items():
        if pixels.any():
            yield f"{what}: {places(channel, pixels)}; {_KEEP}"
    if result.hits:
        struck = np.zeros_like(result.mask)
        for pixels_hit in result.hits.values():
            struck[pixels_hit] = True
        frames = ("frames " if len(result.hits) > 1 else "frame ") + some_of([str(number) for number in result.hits])
        yield f"particle hits are filled in and masked: {places(channel, struck)}, in {frames}"
    if result.too_sharp.any():
        where = places(channel, ndimage.binary_dilation(result.too_sharp, iterations=2), sizes=False)
        yield f"the frames are sharper than the telescope can draw at {where}. No fault is clear, so they are kept"
    yield from result.doubts


def places(channel: Channel, pixels: Array, *, sizes: bool = True, most: int = 8) -> str:
    """Where each group of some pixels is, the largest first, in the camera's x and y from 0."""
    labels, count = ndimage.label(pixels, np.ones((3, 3)))
    areas = np.bincount(labels.ravel())[1:]
    boxes = ndimage.find_objects(labels)
    starts = [part.start for part in channel.window] if channel.window else [0, 0]
    named = []
    for number in np.argsort(-areas, kind="stable")[:most]:
        y, x = (_span(part, start) for part, start in zip(boxes[number], starts, strict=True))
        named.append(f"{areas[number]} at x {x}, y {y}" if sizes else f"x {x}, y {y}")
    return "; ".join(named) + (f"; and {count - most} more places" if count > most else "")


def _span(part: slice, start: int) -> str:
    first = start + part.start
    last = start + part.stop - 1
    return str(first) if first == last else f"{first}-{last}"

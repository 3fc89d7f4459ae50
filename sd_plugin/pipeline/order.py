"""Whether each step finds what it needs."""

from collections.abc import Sequence

from astropy.nddata import NDData

from sd_plugin.data.burst import Burst
from sd_plugin.pipeline.step import Step

#: What an input may turn out to have, before its headers have been seen.
POSSIBLE = frozenset({"frames", "one grid", "r0", "image", "basis", "tail"})

_ADVICE = {
    "basis": "add kl_basis before it",
    "tail": "add sd_tail before it",
    "image": "add mfbd_restore or speckle_restore before it, or give a single image",
    "contrast": "add contrast_evaluate before it",
    "sequence": "it is a step of a series, and belongs under the key 'series', before resample_series",
    "matches": "add align_series before it",
    "one grid": "the channels' frames are of unequal shape; add align_channels with a map or pinholes before it",
}


def contents(data: NDData) -> set[str]:
    """The words of `Step.needs` that are true of the data."""
    if not isinstance(data, Burst):
        return {"image"}
    truths = {
        "frames": True,
        "image": len(data.data) == 1,
        "one grid": all(channel.data.shape[1:] == data.data.shape[1:] for channel in data.channels),
        "r0": data.r0 is not None or data.seeing.awaits_frames,
        "basis": data.basis is not None,
        "tail": data.tail is not None,
    }
    return {word for word, true in truths.items() if true}


def order_faults(steps: Sequence[tuple[str, Step | type[Step]]], start: set[str], no_r0: str = "") -> list[str]:
    """Each unmet need of the steps, which come with their places. `no_r0` says why the input has no r0."""
    present = set(start)
    faults = []
    for index, (place, step) in enumerate(steps):
        for need in (word for word in _words(step, "needs") if word not in present):
            taker = next((other for other, each in steps[:index] if need in _words(each, "removes")), None)
            giver = next((other for other, each in steps[index + 1 :] if need in _words(each, "adds")), None)
            if taker:
                faults.append(f"{place}: needs '{need}', which {taker} uses up; move it before that step")
            elif giver:
                faults.append(f"{place}: needs '{need}', which {giver} adds later; move it after that step")
            elif need == "r0" and no_r0:
                faults.append(no_r0)
            else:
                faults.append(f"{place}: needs '{need}'; {_ADVICE.get(need, 'no step before it adds that')}")
        present = present - set(_words(step, "removes")) | set(_words(step, "adds"))
    return faults


def _words(step: Step | type[Step], kind: str) -> tuple[str, ...]:
    words = getattr(step, kind)
    return tuple(words) if isinstance(words, tuple | list) else ()

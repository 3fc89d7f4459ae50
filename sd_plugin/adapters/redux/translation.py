"""From a .cfg file to the keys of the pipeline that does its work."""

import logging
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sd_plugin.adapters.redux.channel import IDENTITY, CfgChannel, Folders
from sd_plugin.adapters.redux.grammar import Block, counts, number, read_cfg
from sd_plugin.adapters.redux.keywords import unhonoured
from sd_plugin.data.presets import preset
from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.pipeline.standard import standard_document
from sd_plugin.reading.recording import Recording
from sd_plugin.support import limits
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

_log = logging.getLogger(__name__)

#: The folder beside Redux's outputs that holds this package's own. There SSTRED does not take them for Redux's.
RECORDS = "sd-plugin"

_CALIBRATION = {
    "dark": "dark",
    "flat": "gain",
    "backscatter_psf": "backscatter_psf",
    "backscatter_gain": "backscatter_gain",
}
_FILE_TYPES = ("MOMFBD", "FITS", "ANA")
_ONE_LINE = 0.002  # of the wavelength: states that differ by less share a camera's transfer functions


class Translation(NamedTuple):
    """A pipeline's keys, the warnings about what it leaves out, and whether the .cfg file allows overwriting."""

    document: dict[str, Any]
    remarks: list[str]
    overwrite: bool


class _Object(NamedTuple):
    block: Block
    output: Path
    wavelength: float
    channels: list[CfgChannel]


def translate(path: Path, options: Mapping[str, Any], types: list[str] | None = None) -> Translation:
    """The pipeline of a .cfg file and of the options of ``restore`` that it leaves open, or every fault at once."""
    top = read_cfg(path)
    if not top.children:
        raise InputError(*top.faults, f"{path}: has no object block; is it a .cfg file for Redux?")
    base = _base(top)
    remarks = list(unhonoured(top))
    folders = Folders(base)
    wide, *states = objects = [_object(block, folders) for block in top.children]
    for name, count in Counter(each.output.name for each in objects).items():
        if name and count > 1:
            [each for each in objects if each.output.name == name][1].block.fault(
                "OUTPUT_FILE", "is another object's too"
            )
    for state in states:
        remarks += [
            f"{each.block.place('FILENAME_TEMPLATE')}: is not honoured; only the first object has several channels"
            for each in state.channels[1:]
        ]
        if state.channels and any(state.channels[0].diversity):
            state.channels[0].block.fault("DIVERSITY", "only the first object's cameras can be defocused")
    optics, f_ratio = _optics(wide)
    patches = _patches(wide.block)
    types = types or wide.block.get("FILE_TYPE", file_types) or ["FITS"]
    focus, *defocused = sorted(wide.channels, key=lambda each: any(each.diversity)) or [None]  # type: ignore[list-item]
    if focus and any(focus.diversity):
        focus.block.fault("DIVERSITY", "the first object needs one channel that is in focus")
    if top.faults or focus is None:
        raise InputError(*top.faults)

    cameras = _cameras(states)
    settled = (
        optics
        | {"flat_kind": "gain"}
        | _frames(wide, focus=focus, defocused=defocused, cameras=cameras, f_ratio=f_ratio)
    )
    shape = _frame_shape(focus)
    if not patches["centres"]:
        patches = _own_patches(wide.block, patches["side"], shape)
    grid = _grid(wide.block, focus, patches, shape)
    settled |= {"grid": grid} | ({} if focus.map == IDENTITY else {"focus_map": [focus.map]})
    given = {key: value for key, value in settled.items() if value is not None} | _sst(wide.block, optics, options)
    in_file = {key: given.pop(key) for key in ("trim", "file_numbers") if key in given}
    document = standard_document(list(focus.files), given | dict(options))
    document["input"] |= in_file
    writer = {"step": "write_redux", "file_types": types, "origin": grid[::2], "frame_shape": list(shape), **patches}
    writer |= {"mean_psf": wide.block.flag("GET_PSF_AVG") or wide.block.flag("GET_PSF")}
    writer |= {"date": wide.block.get("DATE_OBS", str) or "", "objects": _outputs(wide, states)}
    document["steps"].append(writer)
    record = wide.output.parent / RECORDS / f"{wide.output.name}.fits"
    return Translation({"version": 1, **document, "output": str(record)}, remarks, wide.block.flag("OVERWRITE"))


def _base(top: Block) -> Path:
    """The working directory, as for Redux; or the .cfg's folder, if the outputs' folder is only there."""
    setting = top.children[0].find("OUTPUT_FILE")
    folder = Path(setting.value[:255] if setting and setting.value else "").parent
    beside = top.path.absolute().parent
    if folder.is_absolute() or folder.is_dir() or not (beside / folder).is_dir():
        return Path.cwd()
    _log.info("%s: there is no %s here, so relative paths start from %s", top.path, folder, beside)
    return beside


def _object(block: Block, folders: Folders) -> _Object:
    def output(text: str) -> Path:
        if text.endswith("/") or len((path := Path(folders.absolute(text))).name) > 200 or not path.name:
            raise ValueError("is not the name of a file, of at most 200 letters")
        return path.with_name(re.sub(r"\.(momfbd|fits|f0)$", "", path.name) or path.name)

    if not block.children:
        block.fault("object", "has no channel")
    return _Object(
        block,
        block.get("OUTPUT_FILE", output, needed=True) or Path(),
        block.get("WAVELENGTH", number(1e-7, 3e-5), needed=True) or 1,
        [CfgChannel.of(each, folders) for each in block.children],
    )


def _optics(wide: _Object) -> tuple[dict[str, Any], float]:
    """The options that describe the telescope, and its focal ratio."""
    block = wide.block
    shifted = any(each.diversity[0] for each in wide.channels)
    diameter = block.get("TELESCOPE_D", number(0.05, 50), needed=True) or 1
    focal_length = None if block.find("ARCSECPERPIX") else block.get("TELESCOPE_F", number(0.1, 1e4))
    pitch = block.get("PIXELSIZE", number(1e-7, 1e-3), needed=shifted or bool(focal_length)) or 1
    scale = (
        pitch / focal_length / ARCSEC
        if focal_length
        else block.get("ARCSECPERPIX", number(0.0005, 5), needed=True) or 1
    )
    f_ratio = pitch / (scale * ARCSEC) / diameter
    for channel in wide.channels if not block.faults else ():
        if abs(channel.defocus(wide.wavelength, f_ratio)) > 10 * ONE_WAVE:
            channel.block.fault("DIVERSITY", "is past the limit of 10 waves")
    return {"diameter": f"{diameter:.9g} m", "pixel_scale": f"{scale:.9g} arcsec", "wavelength": _nm(wide)}, f_ratio


def _nm(target: _Object) -> str:
    return f"{1e9 * target.wavelength:.9g} nm"


def _sst(block: Block, optics: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The SST's preset for a telescope of its size, since old frames do not name it; and its modes on that date."""
    if "instrument" in options or not 0.95 <= float(optics["diameter"].split()[0]) <= 1:
        return {}
    year = re.search(r"(?<!\d)(19|20)\d\d", block.get("DATE_OBS", str) or "")  # however the date is spelt
    modes = preset("SST", f"{year[0]}-07-01" if year else None)["ao_modes"]
    return {"instrument": "SST"} | ({} if modes == preset("SST", None)["ao_modes"] else {"ao_modes": modes})


def file_types(text: str) -> list[str]:
    """The types in a list such as ``MOMFBD,FITS``, or a ValueError."""
    if odd := [word for word in text.upper().split(",") if word not in _FILE_TYPES]:
        raise ValueError(f"{odd[0][:30]!r} is not known; choose from {', '.join(_FILE_TYPES)}")
    return list(dict.fromkeys(text.upper().split(",")))


def _patches(block: Block) -> dict[str, Any]:
    """The parameters of ``write_redux`` that give Redux's patches."""
    side = block.get("NUM_POINTS", number(16, 2048)) or 128
    if side % 4:
        block.fault("NUM_POINTS", "is not a multiple of 4")

    def places(text: str) -> list[int]:
        if max(found := counts(text)) > limits.SIDE or min(found) < 1:
            raise ValueError(f"has a place outside the range from 1 to {limits.SIDE}")
        return found

    if block.find("SIM_XY"):
        if len(pairs := block.get("SIM_XY", places) or []) % 2:
            block.fault("SIM_XY", "is not made of pairs")
        return {"side": int(side), "rows": 1, "centres": pairs}
    either = bool(block.find("SIM_X") or block.find("SIM_Y"))
    xs, ys = (block.get(key, places, needed=either) or [] for key in ("SIM_X", "SIM_Y"))
    if 2 * len(xs) * len(ys) > limits.CFG_NUMBERS:
        block.fault("SIM_X", f"with SIM_Y, is past the limit of {limits.CFG_NUMBERS // 2} patches")
        ys = []
    return _in_rows(int(side), xs, ys)


def _in_rows(side: int, xs: Sequence[int], ys: Sequence[int]) -> dict[str, Any]:
    return {"side": side, "rows": len(ys), "centres": [each for y in ys for x in xs for each in (x, y)]}


def _own_patches(block: Block, side: int, shape: Sequence[int]) -> dict[str, Any]:
    """For a file that names none: patches that cover the frames, and overlap by half."""
    if side > min(shape):
        block.fault("NUM_POINTS", f"is more than the frames of {size_in_words(shape)} hold")
        raise InputError(*block.faults)
    ys, xs = (np.linspace(0, length - side, 1 + math.ceil(2 * (length - side) / side)) for length in shape)
    return _in_rows(side, *([round(start) + 1 + side // 2 for start in starts] for starts in (xs, ys)))


def _frame_shape(focus: CfgChannel) -> tuple[int, ...]:
    try:
        return Recording.open(next(iter(focus.files))).shape[1:]
    except InputError as error:
        focus.block.fault("FILENAME_TEMPLATE", str(error))
        raise InputError(*focus.block.faults) from None


def _grid(block: Block, focus: CfgChannel, patches: Mapping[str, Any], shape: tuple[int, ...]) -> list[int]:
    """The reference pixels to restore, which are the patches' with room for image motion."""
    half = patches["side"] // 2
    grid = []
    margin = int(max(half // 4, block.get("MAX_LOCAL_SHIFT", number(0, 1000)) or 0))
    for axis, length in enumerate(shape[::-1]):
        centres = patches["centres"][axis::2]
        first = min(centres) - 1 - half
        last = max(centres) - 1 + half
        if not block.faults and max(centres) > (length if focus.map == IDENTITY else 2 * max(shape)):
            key = "SIM_XY" if block.find("SIM_XY") else ("SIM_X", "SIM_Y")[axis]
            block.fault(key, f"has a patch outside the frames of {size_in_words(shape)}")
        edges = (min(first, 0), max(last, length)) if focus.map == IDENTITY else (-math.inf, math.inf)
        grid += [int(max(first - margin, edges[0])), int(min(last + margin, edges[1]))]
    if block.faults:
        raise InputError(*block.faults)
    return grid


def _cameras(states: Sequence[_Object]) -> dict[str, list[_Object]]:
    """The states that share a camera and a line, under the camera's name."""
    groups: list[list[_Object]] = []
    for state in states:
        for group in groups:
            if (
                group[0].channels[0].camera == state.channels[0].camera
                and abs(group[0].wavelength / state.wavelength - 1) < _ONE_LINE
            ):
                group.append(state)
                break
        else:
            groups.append([state])
    names = [re.sub(r"\W", "", group[0].output.name.partition("_")[0])[:30] or "scan" for group in groups]
    return {
        (f"{name}-{names[:place].count(name) + 1}" if names.count(name) > 1 else name): group
        for place, (name, group) in enumerate(zip(names, groups, strict=True))
    }


def _frames(
    wide: _Object,
    *,
    focus: CfgChannel,
    defocused: Sequence[CfgChannel],
    cameras: Mapping[str, list[_Object]],
    f_ratio: float,
) -> dict[str, Any]:
    """The options that name each camera's frames, calibration and map."""
    narrow = [group[0].channels[0] for group in cameras.values()]
    options: dict[str, Any] = {"trim": focus.trim} | {key: getattr(focus, name) for key, name in _CALIBRATION.items()}
    for prefix, channels in (("defocused", defocused), ("scan", narrow)):
        for key, name in (_CALIBRATION | {"map": "map"}).items():
            values = [getattr(each, name) for each in channels]
            options[f"{prefix}_{key}"] = values if any(values) else None
    options["defocused"] = [
        {"files": list(each.files), "defocus": f"{each.defocus(wide.wavelength, f_ratio):.7g} rad"} | _trim(each)
        for each in defocused
    ] or None
    options["scan"] = [
        {"name": name, "wavelength": _nm(group[len(group) // 2]), **_trim(group[0].channels[0])}
        | {"states": {state.output.name: list(state.channels[0].files) for state in group}}
        for name, group in cameras.items()
    ] or None
    gains = [{state.output.name: state.channels[0].gain for state in group} for group in cameras.values()]
    options["scan_flat"] = [each if all(each.values()) else None for each in gains] if options["scan_flat"] else None
    everything = *wide.channels, *(state.channels[0] for group in cameras.values() for state in group)
    return options | {"file_numbers": {Path(path).name: n for each in everything for path, n in each.files.items()}}


def _trim(channel: CfgChannel) -> dict[str, Any]:
    return {"trim": channel.trim} if channel.trim else {}


def _outputs(wide: _Object, states: Sequence[_Object]) -> list[dict[str, Any]]:
    """The parameter ``objects`` of ``write_redux``. A trace has its state's name with the wide band's camera."""
    camera, _ = _split_name(wide.output.name)
    taken = {each.output for each in (wide, *states)}
    objects: list[dict[str, Any]] = [
        {"output": str(wide.output), "raw": [path for each in wide.channels for path in each.files]}
    ]
    for state in states:
        name = state.output.name
        objects.append({"output": str(state.output), "raw": list(state.channels[0].files), "state": name})
        trace = state.output.with_name(camera + (_split_name(name)[1] or f"_{name}"))
        if wide.block.flag("TRACE") and trace not in taken:
            taken.add(trace)
            numbers = set(state.channels[0].files.values())
            own = [path for each in wide.channels for path, number in each.files.items() if number in numbers]
            objects[-1] |= {"trace": str(trace), "trace_raw": own or objects[0]["raw"]}
    return objects


def _split_name(name: str) -> tuple[str, str]:
    """An output's camera, and the rest from the first underscore or dot on."""
    camera = re.split(r"[_.]", name)[0]
    return camera, name.removeprefix(camera)

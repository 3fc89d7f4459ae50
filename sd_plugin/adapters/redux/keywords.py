"""Which of Redux's keywords are honoured, which cannot matter here, and which have to be named to the user."""

from collections.abc import Iterator
from contextlib import suppress

from sd_plugin.adapters.redux.grammar import ON, Block, numbers

_HONOURED = """IMAGE_DATA_DIR FILENAME_TEMPLATE IMAGE_NUMS IMAGE_NUM INCOMPLETE DISCARD DARK_TEMPLATE DARK_NUM GAIN_FILE
PSF BACK_GAIN ALIGN_MAP ALIGN_MAP_X ALIGN_MAP_Y ALIGN_CLIP XOFFSET YOFFSET DIVERSITY WAVELENGTH TELESCOPE_D TELESCOPE_F
ARCSECPERPIX PIXELSIZE NUM_POINTS SIM_X SIM_Y SIM_XY MAX_LOCAL_SHIFT TRACE OUTPUT_FILE FILE_TYPE GET_PSF_AVG DATE_OBS
OVERWRITE"""
#: They steer Redux's optimiser, or say what it fits and how it fills pixels. This package has its own ways.
_IGNORED = """NEW_CONSTRAINTS FAST_QR GETSTEP GRADIENT PROG_DATA_DIR FPMETHOD FIT_PLANE MODES BASIS SORT_MODES
KL_MIN_MODE KL_MAX_MODE MODE_START MODE_STEP MIN_ITER MAX_ITER N_DONE_ITER FTOL EPS SVD_REG GRADIENT_DIFF GLOBAL_NOISE
REG_ALPHA REG_GAMMA MINIMUM_OVERLAP BADPIXEL VERBOSITY LOGFILE"""
#: The value with which each of these asks for nothing more than is done anyway.
_NEUTRAL = {"NF": "1", "WEIGHT": "1", "DATA_TYPE": "FLOAT", "DIV_ORDERS": "4"}
_FLAGS = ("TRACE", "INCOMPLETE", "OVERWRITE", "GET_PSF", "GET_PSF_AVG")
_OFF = ("0", "false", "no", "n")
_INSTEAD = {
    "NF": "the noise is measured",
    "WEIGHT": "the wavefronts are fitted to the first object alone",
    "DATA_TYPE": "images are written as floats",
    "GET_PSF": "the mean PSF is stored in the place of each frame's",
    "TRACE_REF": "traces are made from the first object",
}


def unhonoured(top: Block) -> Iterator[str]:
    """A warning for each keyword that may change Redux's result, and does not change this package's."""
    known = {*_HONOURED.split(), *_IGNORED.split()}
    named = set()
    for block in top.walk():
        for key, setting in block.settings.items():
            if (
                key in _FLAGS
                and key not in named
                and setting.value is not None
                and setting.value.lower() not in ON + _OFF
            ):
                named.add(key)
                yield f"{block.place(key)}: turns the flag off, as in Redux; write {key} alone to turn it on"
            if key not in known and key not in named and not _is_idle(top, block, key):
                named.add(key)
                instead = _INSTEAD.get(key, "keywords are in upper case" if key.upper() in known else "")
                remark = f"{block.place(key)}: is not honoured"
                yield f"{remark}; {instead}" if instead else remark


def _is_idle(top: Block, block: Block, key: str) -> bool:
    value = block.settings[key].value or ""
    with suppress(ValueError):
        value = f"{numbers(value)[0]:g}" if "," not in value else value
    wide = top.children[0] in (block, block.parent)
    return (
        value.upper() == _NEUTRAL.get(key)
        or (key == "WEIGHT" and (value == "0") != wide and block is not top)
        or (key == "GET_PSF" and (block.flag("GET_PSF_AVG") or not block.flag(key)))
        or (key == "TRACE_REF" and (wide or not block.flag(key)))
    )

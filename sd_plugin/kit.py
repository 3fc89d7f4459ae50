"""What a step needs beyond the names in `sd_plugin` itself. The built-in steps use the same."""

from sd_plugin.data import cards
from sd_plugin.data.burst_parts import FrameTable, Seeing, WavefrontModel
from sd_plugin.data.calibration import Calibration
from sd_plugin.data.cameras import Cameras
from sd_plugin.data.cards import Card
from sd_plugin.data.roles import Role
from sd_plugin.data.times import parse_time
from sd_plugin.engine_step.step import EngineStep
from sd_plugin.options.kinds import FitOrFiles
from sd_plugin.options.per_camera import PerCamera
from sd_plugin.polarimetry.polcal import Polcal
from sd_plugin.products.assembly import CameraResult, restored_image
from sd_plugin.products.cube import Cube
from sd_plugin.products.product import Product
from sd_plugin.products.restored import as_image
from sd_plugin.products.sequence import ImageSequence, Member, as_sequence
from sd_plugin.products.series_assembly import Resampled, restored_series
from sd_plugin.products.stokes_assembly import stokes_cube
from sd_plugin.reading.calibration_files import (
    already_applied,
    flat_against_dark,
    flats_of,
    mean_for,
    mismatches,
    open_frames,
)
from sd_plugin.reading.headers.conventions import stated_exposure, stated_pixel_scale, stated_wavelength
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.survey import as_burst
from sd_plugin.restoring.engine import Engine, Field, Patch, PatchResult
from sd_plugin.support.arrays import each_frame, map_frames
from sd_plugin.support.errors import gather_faults, remark, silenced, some_of
from sd_plugin.support.text import size_in_words

__all__ = [
    "Calibration",
    "CameraResult",
    "Cameras",
    "Card",
    "Cube",
    "Engine",
    "EngineStep",
    "Field",
    "FitOrFiles",
    "FrameTable",
    "ImageSequence",
    "Member",
    "Patch",
    "PatchResult",
    "PerCamera",
    "Polcal",
    "Product",
    "Recording",
    "Resampled",
    "Role",
    "Seeing",
    "WavefrontModel",
    "already_applied",
    "as_burst",
    "as_image",
    "as_sequence",
    "cards",
    "each_frame",
    "flat_against_dark",
    "flats_of",
    "gather_faults",
    "map_frames",
    "mean_for",
    "mismatches",
    "open_frames",
    "parse_time",
    "remark",
    "restored_image",
    "restored_series",
    "silenced",
    "size_in_words",
    "some_of",
    "stated_exposure",
    "stated_pixel_scale",
    "stated_wavelength",
    "stokes_cube",
]

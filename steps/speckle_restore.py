"""The step ``speckle_restore``."""

from typing import Any

from sd_plugin import Burst, RestoredImage, warn
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.kit import Engine, EngineStep, cards, remark
from sd_plugin.restoring.driver import Restoration
from sd_plugin.speckle.engine import SpeckleEngine
from sd_plugin.speckle.settings import SPECKLE


class SpeckleRestoreStep(EngineStep):
    """Restore the image by speckle reconstruction, and every linked object and scan by speckle deconvolution."""

    needs = ("frames", "one grid", "basis", "r0")
    solarnet = "SPECKLE-DECONVOLUTION"
    method = "speckle"
    fewest_frames = SPECKLE.fewest_frames
    uses_defocused = False

    _other_engine = ("sd_tail", "mfbd_restore")

    def engine(self, burst: Burst) -> Engine:
        """Speckle reconstruction."""
        if burst.defocused:
            remark("speckle reconstruction leaves out the defocused frames")
        if len(burst.data) < SPECKLE.enough_frames:
            warn(
                f"{len(burst.data)} frames are few for speckle reconstruction, and the image will be grainy; "
                f"it takes {SPECKLE.enough_frames} or more, or else MFBD"
            )
        return SpeckleEngine()

    def _keywords(self, burst: Burst, model: FieldModel) -> dict[cards.Card, Any]:
        return {cards.SDMODES: max(model.ao_modes, 3)}

    def _described(self, image: RestoredImage, burst: Burst, wide: Exposures, found: Restoration) -> RestoredImage:
        if image.patches is not None and cards.SDAOEFF in image.meta:
            image.patches["EFFICIENCY"] = image.meta[cards.SDAOEFF]
        return image

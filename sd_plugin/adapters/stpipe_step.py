"""The restoration as a step of stpipe, for ``strun sd_restore FILE``. It needs the stpipe extra, and no CRDS."""

import sys
from pathlib import Path
from typing import Any

import stpipe

import sd_plugin
from sd_plugin.pipeline.standard import restore_options
from sd_plugin.products.product import write_product

__all__ = ["SDRestoreStep"]


def get_steps() -> list[tuple[str, str, bool]]:
    """The entry point of the group ``stpipe.steps``."""
    return [(f"{__name__}.SDRestoreStep", SDRestoreStep.class_alias, False)]


class _Result:
    """stpipe writes nothing, and says nothing, unless a result has ``save``."""

    def __init__(self, image: sd_plugin.RestoredImage) -> None:
        self.image = image

    def save(self, path: str, overwrite: bool = False) -> None:
        write_product(self.image, path, overwrite=overwrite)


class SDRestoreStep(stpipe.Step):  # type: ignore[misc]
    """`sd_plugin.restore` on one FITS file. The options are its own, and the result has the image as ``image``."""

    class_alias = "sd_restore"
    spec = "\n".join(
        [
            *(
                f"{name} = string(default=None)  # {each.parameter.doc.replace('%', '%%')}"
                for name, each in restore_options().items()
            ),
            "output_ext = string(default='.fits')",
            "suffix = string(default='restored')",
        ]
    )

    def process(self, frames: str) -> _Result:
        """Restore the frames in this file."""
        try:
            return _Result(sd_plugin.restore(frames, **{name: getattr(self, name) for name in restore_options()}))
        except sd_plugin.InputError as error:
            if Path(sys.argv[0]).stem != "strun":
                raise
            print(f"error: {error}", file=sys.stderr)  # strun would bury it in a traceback
            sys.exit(2)

    @classmethod
    def get_config_from_reference(cls, dataset: Any, disable: Any = None, crds_observatory: Any = None) -> Any:
        """No parameters come from CRDS."""
        return super().get_config_from_reference(dataset, disable=True)

    @classmethod
    def _get_crds_parameters(cls, dataset: Any) -> tuple[dict[str, Any], None]:
        return {}, None

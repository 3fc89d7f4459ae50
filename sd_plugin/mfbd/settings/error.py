"""The factors of the contrast's error budget."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ErrorFactors:
    """benchmarks/error_factors.py refits them."""

    #: The least relative error.
    floor: float = 0.004
    #: The scatter in a burst of `reference_frames`, and likewise in twins. It falls as the root of the frames.
    chance: float = 0.005
    #: The frames for which that is quoted.
    reference_frames: int = 50
    #: Of the twins' correction: their scene is noise-filtered, and their wind and layers are inferred.
    per_correction: float = 0.2
    #: Of the misfit that high layers leave, whose heights are not known.
    per_misfit: float = 0.15
    #: Of the squared misfit that the burst has beyond its twins.
    per_model_mismatch: float = 7.0
    #: Of what the assumed static aberration would cost.
    per_static_loss: float = 0.4


ERROR = ErrorFactors()

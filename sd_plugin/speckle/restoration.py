"""A whole field by speckle reconstruction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.light import light_of, lit_part
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import PatchGrid, spread_evenly, well_lit
from sd_plugin.field.response import FREQUENCIES, divide
from sd_plugin.motion.tracking import field_motion
from sd_plugin.optics.measures import radial_power
from sd_plugin.restoring.blending import blend_patches
from sd_plugin.restoring.budget import ErrorBudget, ErrorTerm
from sd_plugin.restoring.finishing import LOWER_R0, Restored, divisor_for, finish_states, finish_wide
from sd_plugin.restoring.traces import Corrector
from sd_plugin.seeing.strain import high_share
from sd_plugin.speckle.patch import FieldSeeing, PatchRecord, restore_patch
from sd_plugin.speckle.settings import SIMULATION, SPECKLE
from sd_plugin.speckle.spectra import follow
from sd_plugin.speckle.transfer import Assumed, Step, TransferTable, perfect_transfer, tabulated
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers, starting

_PASSES = 3  # of the search for r0
_STEP_LIMITS = 0.2, 5  # of (D/r0)^(5/3) in one pass


@dataclass(frozen=True, eq=False, kw_only=True)
class Reconstruction:
    """A restored burst.

    Attributes
    ----------
    wide, others : Restored
        The wide band, and each further camera's states.
    grid : PatchGrid
        Where the patches lie.
    records : list of PatchRecord
        What each patch showed, row by row.
    lit : numpy.ndarray
        The wide band's `light.lit_part`.
    sky : Assumed
        What was simulated.
    residual : float
        The first mode's in a typical patch.
    mismatch : float
        By which factor the spectral ratio shows more turbulence than r0 allows, or less. It is one if they agree.
    budget : ErrorBudget
        The relative standard error of the contrast.
    """

    wide: Restored
    others: list[Restored]
    grid: PatchGrid
    records: list[PatchRecord]
    lit: Array
    sky: Assumed
    residual: float
    mismatch: float
    budget: ErrorBudget


def reconstruct_field(
    wide: Exposures, others: Sequence[StateFrames], model: FieldModel, workers: Workers, *, with_error: bool = True
) -> Reconstruction:
    """Restore the wide band from its frames' statistics, and every other object through its frames.

    References
    ----------
    .. [1] Labeyrie, A. (1970), "Attainment of diffraction limited resolution in large telescopes by Fourier analysing
       speckle patterns in star images", A&A 6, 85
    .. [2] Wöger, F., von der Lühe, O. & Reardon, K. (2008), "Speckle interferometry with adaptive optics corrected
       solar data", A&A 488, 375. doi:10.1051/0004-6361:200809894
    """
    grid = PatchGrid(wide.shape, model.patch)
    with starting(workers, __name__), threadpool_limits(1):
        motion = field_motion(wide.cubes[0], wide.cutoff)
        measured = _usual_deficit(wide, model, motion)
        sky, table = _sky_and_table(wide, model, measured)
        measured = measured or float(table.deficits[1])
        deficit = table.believed(measured, len(motion))
    seeing = FieldSeeing(
        table=table,
        deficit=deficit,
        measured=measured,
        perfect=perfect_transfer(model.basis.obscuration),
        motion=motion,
    )
    records, (hazy, *planes), (rings, *other_rings) = blend_patches(
        restore_patch, (wide, others, model, seeing), grid=grid, others=others, workers=workers
    )
    divisor = divisor_for(seeing.haze, wide, model)
    image = divide(hazy[0], divisor, wide.cutoff)
    lit = lit_part(image, wide.seen, wide.cutoff)
    with threadpool_limits(1):
        budget, sensitivity = (
            _errors(wide, model, sky, seeing, _shares(image, lit, wide.cutoff)) if with_error else (ErrorBudget(()), 0)
        )
    main = finish_wide(image, rings, divisor, wide, model, error=budget.total, r0_sensitivity=sensitivity)
    corrector = Corrector(hazy[0], divisor, wide.cutoff) if others else None
    finished = [
        replace(
            finish_states(states, own, each, divisor, wide=wide, model=model, corrector=corrector, workers=workers),
            errors=np.hypot(budget.total, [_chance(len(frames)) for frames in states.members]),
            r0_sensitivity=sensitivity,
        )
        for states, own, each in zip(others, planes, other_rings, strict=True)
        if corrector
    ]
    return Reconstruction(
        wide=main,
        others=finished,
        grid=grid,
        records=records,
        lit=lit,
        sky=sky,
        residual=table.at(deficit).residual,
        mismatch=float(measured / np.clip(measured, table.deficits[0] * (not model.ao_modes), table.deficits[-1])),
        budget=budget,
    )


def variance_scale_by_ratio(wide: Exposures, model: FieldModel) -> tuple[float, float] | None:
    """The (D/r0)^(5/3) that gives the burst's spectral ratio, and the relative error of that r0.

    Behind an adaptive optics it rests on a usual efficiency. It is None if the frames show no structure.
    """
    with threadpool_limits(1):
        if not (deficit := _usual_deficit(wide, model, field_motion(wide.cubes[0], wide.cutoff))):
            return None
        usual = Step(SIMULATION.usual_residual if model.ao_modes else 1, 1)
        for _ in range(_PASSES):
            sky = _usual_sky(wide, model)
            table = TransferTable.simulated(wide, model, sky, SIMULATION.exposures // 2, [usual])
            step = np.clip(deficit / table.deficits[0], *_STEP_LIMITS)
            wide = replace(wide, variance_scales=wide.variance_scales * step)
    by_chance = SIMULATION.r0_error * np.sqrt(max(60 / len(wide.variance_scales), 1))
    return float(wide.variance_scales.mean()), float(np.hypot(by_chance, SIMULATION.guess_error * bool(model.ao_modes)))


def _usual_sky(wide: Exposures, model: FieldModel) -> Assumed:
    share = high_share(wide, model)
    return Assumed(high=share, warp=share)


def _sky_and_table(wide: Exposures, model: FieldModel, deficit: float | None) -> tuple[Assumed, TransferTable]:
    """If the frames vary less than the best adaptive optics could make them, the high layers are weaker and higher."""
    sky = _usual_sky(wide, model)
    table = TransferTable.simulated(wide, model, sky, SIMULATION.exposures)
    if not (deficit and sky.high and model.ao_modes) or deficit >= (1 - SIMULATION.seeing_error) * table.deficits[0]:
        return sky, table
    usual = [Step(SIMULATION.usual_residual, 1)]
    shares = np.linspace(0, sky.high, 3)
    tables = [
        TransferTable.simulated(wide, model, replace(sky, high=each), SIMULATION.variant_exposures, usual)
        for each in shares
    ]
    sky = replace(sky, high=float(np.interp(deficit, [each.deficits[0] for each in tables], shares)))
    return sky, TransferTable.simulated(wide, model, sky, SIMULATION.exposures)


def _usual_deficit(wide: Exposures, model: FieldModel, motion: Array) -> float | None:
    """The median over a few well-lit patches that have structure."""
    corners = well_lit(PatchGrid(wide.shape, model.patch).lit_shares(light_of(wide)))
    pilots = (follow(wide, model.patch, corner, motion) for corner in spread_evenly(corners, SPECKLE.pilots))
    deficits = [each.deficit for each in pilots if each.deficit is not None]
    return float(np.median(deficits)) if deficits else None


def _shares(image: Array, lit: Array, cutoff: float) -> tuple[Array, Array]:
    """Frequencies over the diffraction limit, and the share of each in the image's variance."""
    good = lit if lit.any() and image[lit].mean() > 0 else None
    frequency, power = radial_power(image - (image.min() - 1) * (good is None), good)
    weights = power * frequency + np.finfo(float).tiny
    return frequency / cutoff, weights / weights.sum()


def _errors(
    wide: Exposures, model: FieldModel, sky: Assumed, seeing: FieldSeeing, shares: tuple[Array, Array]
) -> tuple[ErrorBudget, float]:
    """The error budget, and the sensitivity to r0: what other skies with the same spectral ratio would have given."""
    count = SIMULATION.variant_exposures
    place = int(np.clip(np.searchsorted(seeing.table.deficits, seeing.deficit), 1, len(seeing.table.rows) - 1))
    around = tabulated(model)[place - 1 : place + 1]

    def speckle_of(other: Assumed) -> Array:
        table = TransferTable.simulated(wide, model, other, count, around)
        return np.interp(shares[0], FREQUENCIES, table.at(seeing.deficit, extended=True).speckle)

    usual = speckle_of(sky)

    def change(**other: float) -> float:
        return float(np.sqrt(shares[1] @ (usual / speckle_of(replace(sky, **other))) ** 2) - 1)

    values = {
        ("floor", "Floor: the least error that simulations show"): SIMULATION.error_floor,
        ("burst_frames", "Chance in the mean power, from the burst's limited number of frames"): _chance(
            len(wide.variance_scales)
        ),
        ("ao_efficiency", "Uncertain efficiency of the adaptive optics in its last modes"): (
            change(rise=sky.rise + SIMULATION.rise_error) if model.ao_modes else 0
        ),
        ("wind", "Unknown wind, which smears each exposure"): change(wind=sky.wind * SIMULATION.wind_error)
        if wide.exposure
        else 0,
        ("gusts", "Unknown gusts, which no log resolves"): change(flicker=0),
        ("static_aberration", f"Static aberration: half of what the assumed {sky.static:g} rad cost"): (
            0 if wide.static_known else change(static=0) / 2
        ),
        ("layer_heights", "Unknown height of high layers, where there are any"): SIMULATION.error_per_high * sky.warp,
    }
    terms = tuple(ErrorTerm(name=name, description=words, value=abs(value)) for (name, words), value in values.items())
    return ErrorBudget(terms), change(seeing=LOWER_R0 ** (-5 / 3))


def _chance(frames: int) -> float:
    return float(SIMULATION.chance / np.sqrt(frames))

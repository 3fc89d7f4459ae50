"""A whole field by any engine: destretch, restore, and divide by the response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.light import lit_part
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import PatchGrid
from sd_plugin.field.response import FREQUENCIES, divide
from sd_plugin.motion.changing import scene_of
from sd_plugin.motion.destretching import destretched, mean_frame, resampling_response, whole_shifts
from sd_plugin.motion.flow import Flow
from sd_plugin.optics.imaging import perfect_transfer
from sd_plugin.restoring.blending import Blend, blend_patches
from sd_plugin.restoring.budget import Contrast, ErrorBudget
from sd_plugin.restoring.calibration import Coherence, MeanFrame, Unevenness, mean_blur
from sd_plugin.restoring.engine import Engine, Field, PatchResult
from sd_plugin.restoring.finishing import Restored, divisor_for, finish_states, finish_wide
from sd_plugin.restoring.rings import Rings
from sd_plugin.restoring.traces import Corrector
from sd_plugin.seeing.inference import LOWER_R0, Skies, fitting_skies
from sd_plugin.seeing.look import Look
from sd_plugin.support.arrays import Array, each_frame, threads
from sd_plugin.support.workers import Threads, Workers, starting

_MOST_THREADS = 4  # more would mostly wait for the interpreter, and processes then pay for their start
_LEAST_AREA = 400  # (λ/D)². A smaller part of the field is compared together with what lies around it


@dataclass(frozen=True, eq=False, kw_only=True)
class Restoration:
    """A restored burst.

    Attributes
    ----------
    wide, others : Restored
        The wide band, and each further camera's states.
    model : FieldModel
        The telescope and the patches.
    grid : PatchGrid
        Where those lie.
    patches : list of PatchResult
        What the engine has said of each, row by row, without its images.
    lit : numpy.ndarray
        The wide band's `light.lit_part`.
    removed : Flow or None
        The motion that was taken out before the engine got the frames.
    skies : Skies or None
        Those that fit the frames, if the engine is calibrated.
    budget : ErrorBudget or None
        The contrast's error under them.
    """

    wide: Restored
    others: list[Restored]
    model: FieldModel
    grid: PatchGrid
    patches: list[PatchResult]
    lit: Array
    removed: Flow | None
    skies: Skies | None
    budget: ErrorBudget | None


@dataclass(frozen=True, eq=False)
class _Response:
    """At `FREQUENCIES`: its value under each sky, and the gain that `inference.LOWER_R0` would call for."""

    by_sky: Array
    with_lower_r0: Array
    unevenness: Unevenness | None = None

    @property
    def mean(self) -> Array:
        return np.asarray(np.exp(np.log(self.by_sky).mean(axis=0)))


def restore_field(
    engine: Engine,
    wide: Exposures,
    others: Sequence[StateFrames],
    model: FieldModel,
    *,
    look: Look | None,
    workers: Workers,
) -> Restoration:
    """Restore the wide band and every other object. A calibrated engine needs a `look` at the wide band."""
    strength = float(wide.variance_scales.mean())
    skies = fitting_skies(look.library(wide, model), look.statistics, strength, workers) if look else None
    if engine.is_threaded and workers.count <= _MOST_THREADS:
        workers = Threads(workers.count)
    with starting(workers, type(engine).__module__), threads(workers.count), threadpool_limits(1):
        field = _field(wide, others, model, look)
        engine = engine.prepared(field)
    skies = skies and engine.narrowed(skies)
    grid = engine.grid(field)
    blend = blend_patches(engine, field, grid, workers)
    hazy = blend.planes[0][0]
    with threads(workers.count), threadpool_limits(1):
        if look and skies:
            response, rings = _measured_response(engine, field, blend, grid, look=look, skies=skies, workers=workers)
        else:
            response, rings = _stated_response(engine, field), blend.rings[0]
        divisor = divisor_for(response.mean, wide, model)
        image = divide(hazy, divisor, wide.cutoff)
        if response.unevenness:
            response.unevenness.remove_from(image[None], wide.cutoff)
        lit = lit_part(image, wide.seen, wide.cutoff)
        contrast = Contrast(image, lit, wide.cutoff)
        main = finish_wide(image, rings, divisor, wide, model, r0_sensitivity=contrast.change(response.with_lower_r0))
        budget = contrast.budget(response.by_sky, skies.unknowns, np.median(main.noise)) if skies else None
    main = replace(main, error=budget.total if budget else np.nan)
    corrector = Corrector(hazy, divisor, wide.cutoff) if others else None
    return Restoration(
        wide=main,
        others=[
            _states(field, states, planes, own, response, main=main, corrector=corrector, lit=lit, workers=workers)
            for states, planes, own in zip(others, blend.planes[1:], blend.rings[1:], strict=True)
            if corrector
        ],
        model=model,
        grid=grid,
        patches=blend.results,
        lit=lit,
        removed=look.flow.less(field.shifts) if look and look.warped else None,
        skies=skies,
        budget=budget,
    )


def _field(wide: Exposures, others: Sequence[StateFrames], model: FieldModel, look: Look | None) -> Field:
    shifts, lit, changing = look.scene if look else scene_of(wide)
    if look and look.warped:
        shifts = whole_shifts(look.flow)
        wide = destretched(wide, look.flow)
        others = [replace(each, exposures=destretched(each.exposures, look.flow)) for each in others]
    elif look:
        shifts = look.flow.shifts
    return Field(wide=wide, others=others, model=model, shifts=shifts, lit=lit, changing=changing, is_steady=bool(look))


def _stated_response(engine: Engine, field: Field) -> _Response:
    """Its logarithm is taken to go as the turbulence."""
    stated = engine.stated_response(field, FREQUENCIES)
    return _Response(stated[None], stated ** (1 - LOWER_R0 ** (-5 / 3)))


def _measured_response(
    engine: Engine, field: Field, blend: Blend, grid: PatchGrid, *, look: Look, skies: Skies, workers: Workers
) -> tuple[_Response, Rings]:
    """Also the wide band's rings, which are the mean frame's if the engine has given none."""
    wide, model = field.wide, field.model
    hazy, rings = blend.planes[0][0], blend.rings[0]
    blur = mean_blur(skies, Coherence.of([each.spectra for each in field.calm_patches()]))
    moves = look.flow.nodes if look.warped else field.shifts
    resampling = resampling_response(moves, wide.cutoff)
    steady = _if_large(wide.seen & ~field.changing, wide.seen, wide.cutoff)
    mean = MeanFrame(
        mean_frame(wide.cubes[0], field.shifts),
        steady,
        _if_large(steady & field.lit, steady, wide.cutoff),
        cutoff=wide.cutoff,
        noise=look.noise / np.sqrt(len(field.shifts)),
        transfer=perfect_transfer(FREQUENCIES, model.basis.obscuration) * resampling * np.exp(-blur.mean(axis=0)),
    )
    if blend.has_rings:
        passed, noise = rings.typical(grid.well_lit(field.lit), wide, model)
        measured = mean.response_of(hazy, passed, noise)
    else:
        passed = mean.wiener()
        measured = mean.response_of(hazy, passed, None)
        rings = Rings.everywhere(passed, mean.noise_after(passed * measured), len(grid.corners), wide, model)
    sharp = divide(hazy, measured, wide.cutoff)
    by_sky, with_lower_r0 = measured * np.exp(blur.mean(axis=0) - blur), np.exp(skies.with_lower_r0)
    if known := engine.simulated_response(field, sharp, skies, workers):
        by_sky, with_lower_r0 = known
    unevenness = None
    if look.unrest and skies.profiles:
        by_place = Unevenness(skies.profiles.over_field(*look.unrest, model), skies.profiles.shape)
        unevenness = mean.unevenness_of(sharp, passed, by_place, blur.mean(axis=0))
    return _Response(by_sky, with_lower_r0, unevenness), rings


def _if_large(part: Array, around: Array, cutoff: float) -> Array:
    return part if part.sum() * cutoff**2 > _LEAST_AREA else around


def _states(
    field: Field,
    states: StateFrames,
    planes: Array,
    rings: Rings,
    response: _Response,
    *,
    main: Restored,
    corrector: Corrector,
    lit: Array,
    workers: Workers,
) -> Restored:
    """A further camera's result. At another wavelength, the response's logarithm goes as the phase variance."""
    exposures, wide = states.exposures, field.wide
    ratio = exposures.phase_scale**2
    divisor = divisor_for(response.mean**ratio, exposures, field.model)
    result, traces = finish_states(
        states, planes, rings, divisor, wide=wide, model=field.model, corrector=corrector, workers=workers
    )
    if response.unevenness:
        with threads(workers.count):
            response.unevenness.remove_from(result.images, exposures.cutoff, ratio)
            response.unevenness.remove_from(traces, wide.cutoff)
    # A trace is the wide band from a state's few frames, so it shows the chance in that state's contrast.
    part = lit if lit.any() else wide.seen
    chance = np.array([trace[part].std() for trace in each_frame(traces)]) / (main.images[0][part].std() or 1) - 1
    return replace(
        result,
        error=float(np.hypot(main.error * max(1, ratio), np.sqrt(np.mean(chance**2)))),
        r0_sensitivity=Contrast(result.images[0], lit, exposures.cutoff).change(response.with_lower_r0**ratio),
    )

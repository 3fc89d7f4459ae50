"""A series' way through its steps. The command, `sd_plugin.series` and a night's key ``series`` all come here."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Self

import astropy.units as u

from sd_plugin.data import cards
from sd_plugin.data.provenance import record_warnings
from sd_plugin.options.document import MOST_STEPS, SERIES_PARAMETERS, SERIES_SCHEMA
from sd_plugin.options.flat import FlatOption
from sd_plugin.options.parameter import Parameter, read_values
from sd_plugin.options.place import Place
from sd_plugin.options.validation import faults as schema_faults
from sd_plugin.pipeline.building import build_step, located, output_name_faults, with_workers
from sd_plugin.pipeline.order import order_faults
from sd_plugin.pipeline.registry import Registry
from sd_plugin.pipeline.step import Step
from sd_plugin.products.product import write_product
from sd_plugin.products.restored import as_product
from sd_plugin.products.sequence import ImageSequence
from sd_plugin.products.series import RestoredSeries, part_files
from sd_plugin.reading.series.opening import files_of, open_sequence
from sd_plugin.report.movie_formats import View, movie_faults
from sd_plugin.support.errors import InputError, collect_warnings, gather_faults, some_of, warn
from sd_plugin.support.files.outputs import output_faults
from sd_plugin.support.files.paths import beside, expanded

#: The usual steps. Their parameters are the options of a series.
SERIES_STEPS = ("align_series", "destretch", "even_level", "steady_halo", "one_resolution", "resample_series")

_OPTIONAL = "one_resolution"  # among the usual steps only where its switch, of the same name, is on


@dataclass(frozen=True, kw_only=True)
class SeriesJob:
    """A series as it was asked for.

    Attributes
    ----------
    steps : tuple
        Each step's place in the declaration, and the step.
    output, movie : pathlib.Path or None
        The files to write.
    view : View
        What the movie shows.
    start : str or None
        The first image's time, in the place of the headers'.
    cadence : float or None
        Likewise the seconds from one image to the next.
    """

    steps: tuple[tuple[str, Step], ...]
    output: Path | None = None
    movie: Path | None = None
    view: View = View()  # noqa: RUF009
    start: str | None = None
    cadence: float | None = None

    def with_workers(self, workers: int | None) -> Self:
        """The job with this many workers in every step that takes any."""
        return replace(self, steps=with_workers(self.steps, workers))

    def run(
        self, images: Any, *, overwrite: bool, digest: str | None = None, beats: Sequence[int] = ()
    ) -> RestoredSeries:
        """Make the series of these images, and write what is asked for. `beats` are as for `open_sequence`."""
        started = time.perf_counter()
        faults = movie_faults(self.movie) if self.movie else []
        with gather_faults(faults), collect_warnings() as said:
            sequence = open_sequence(images, start=self.start, cadence=self.cadence, beats=beats)
            outputs = self.outputs(list(sequence.companions))
            faults += output_faults(outputs, files_of(sequence), overwrite=overwrite)
            self._check_view(sequence)
            self._warn_of_leftovers(outputs)
        if faults:
            raise InputError(*faults)
        if self.output:
            self.output.parent.mkdir(parents=True, exist_ok=True)
        data: Any = sequence.replace(scratch=self.output and self.output.parent)
        record_warnings(data.meta, said)
        for _, step in self.steps:
            data = step.run(data)
        series: Any = as_product(data)
        if self.output:
            for part in (series, *series.parts.values()):
                cards.SDPRINT.put(part.meta, digest)
                cards.SDSECS.put(part.meta, time.perf_counter() - started)
            write_product(series, self.output, overwrite=overwrite)
        if self.movie:
            from sd_plugin.report.movie import write_movie  # slow to import

            write_movie(series, self.movie, self.view, overwrite=overwrite)
        return series  # type: ignore[no-any-return]

    def _check_view(self, sequence: ImageSequence) -> None:
        firsts = {name: next(each for each in own if each) for name, own in sequence.cameras.items()}
        with_stokes = {name for name, each in firsts.items() if cards.SDSTOKES in each.header}
        tunings = {name: each.shape[name in with_stokes] * (len(each.shape) > 2) for name, each in firsts.items()}
        self.view.camera(tunings, with_stokes)

    def _warn_of_leftovers(self, outputs: Sequence[Path]) -> None:
        if self.output and (stale := [str(each) for each in part_files(self.output).values() if each not in outputs]):
            warn(f"{some_of(stale, 3)}: is of the earlier series, and does not go with the new one; remove it")

    def outputs(self, companions: Sequence[str]) -> list[Path]:
        """The files that are written for a series with these scans and linked objects."""
        names = [*companions, *(name for _, step in self.steps for name in step.makes)]
        cubes = [*(beside(self.output, name) for name in names), self.output] if self.output else []
        return [*(path for _, step in self.steps for path in step.outputs()), *cubes, *filter(None, [self.movie])]


def series_options() -> dict[str, FlatOption]:
    """The options of `sd_plugin.series` beside its output: its own, and the parameters of the usual steps."""
    own = {name: each for name, each in SERIES_PARAMETERS.items() if name != "output"}
    return {name: FlatOption(each, repeated=False) for name, each in (own | _step_parameters()).items()}


def series_schema() -> dict[str, Any]:
    """The JSON Schema of the key ``series``."""
    flat = {name: each.schema() for name, each in _step_parameters().items()}
    return SERIES_SCHEMA | {"properties": SERIES_SCHEMA["properties"] | flat}


def declare_series(given: Any, base: Path, registry: Registry, place: str = "") -> SeriesJob:
    """Check a series' keys, and refuse them with every fault at once. Paths are relative to `base`."""
    if isinstance(given, Mapping):
        given = {key: value for key, value in given.items() if value is not None}
        given |= read_values(
            SERIES_PARAMETERS | _step_parameters(), {key: given[key] for key in given if key != "steps"}
        )
    if faults := schema_faults(given, series_schema(), place):
        raise InputError(*faults)
    prefix = f"{place}." if place else ""
    flat = {key: value for key, value in given.items() if key in _step_parameters()}
    usual = [name for name in SERIES_STEPS if name != _OPTIONAL or flat.get(_OPTIONAL)]
    entries = given.get("steps", usual)[:MOST_STEPS]
    steps = [build_step(f"{prefix}steps[{number}]", entry, registry, faults) for number, entry in enumerate(entries)]
    faults += output_name_faults(str(given.get("output", "")), f"{prefix}output")
    if faults:
        raise InputError(*faults)
    steps = _with_resampling(steps, registry)
    taken = {name for _, step in steps for name in step.parameters()}
    faults = [f"{prefix}{key}: none of the chosen steps takes it" for key in flat if key not in taken and flat[key]]
    view = View(*(given.get(f"movie_{name}") for name in View._fields))
    if view != View() and "movie" not in given:
        faults.append(f"{prefix}movie: is missing, though it is told what to show")
    if view.limits is not None and (len(view.limits) != 2 or view.limits[0] == view.limits[1]):
        faults.append(f"{prefix}movie_limits: {view.limits} is not two values, for black and for white")
    if faults := faults + order_faults(steps, {"sequence"}):
        raise InputError(*faults)
    paths = {
        key: Path(Place(base).resolve(expanded(given[key]), pattern=False))
        for key in ("output", "movie")
        if key in given
    }
    cadence = SERIES_PARAMETERS["cadence"].kind_object.convert(given["cadence"]) if "cadence" in given else None
    return SeriesJob(
        steps=tuple((at, located(_with_options(step, flat), Place(base))) for at, step in steps),
        output=paths.get("output"),
        movie=paths.get("movie"),
        view=view,
        start=given.get("start"),
        cadence=None if cadence is None else cadence.to_value(u.s),
    )


def _with_options(step: Step, options: Mapping[str, Any]) -> Step:
    own = {key: value for key, value in options.items() if key in step.parameters()}
    return step.replace(**own) if own else step


def _with_resampling(steps: list[tuple[str, Step]], registry: Registry) -> list[tuple[str, Step]]:
    """Steps that do not ask for the sequence get the cube. So unless a step makes that, it is made before them."""
    if any("series" in step.adds for _, step in steps):
        return steps
    place = max((number + 1 for number, (_, step) in enumerate(steps) if "sequence" in step.needs), default=0)
    return [*steps[:place], (SERIES_STEPS[-1], registry.built_in().load(SERIES_STEPS[-1])()), *steps[place:]]


@cache
def _step_parameters() -> dict[str, Parameter]:
    registry = Registry().built_in()
    parameters = {name: each for step in SERIES_STEPS for name, each in registry.load(step).parameters().items()}
    return parameters | {_OPTIONAL: replace(parameters[_OPTIONAL], default=False)}

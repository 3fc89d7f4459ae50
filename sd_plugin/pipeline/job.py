"""One burst's way through a pipeline: checked first, then read, processed and written."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.data.provenance import record_warnings
from sd_plugin.options.input import Input
from sd_plugin.pipeline.building import with_workers
from sd_plugin.pipeline.order import contents, order_faults
from sd_plugin.pipeline.step import Step, path_parameters
from sd_plugin.products.product import Product, write_product
from sd_plugin.products.restored import as_product
from sd_plugin.reading.frames.names import files_behind
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.survey import Survey
from sd_plugin.support.arrays import threads
from sd_plugin.support.errors import InputError, gather_faults
from sd_plugin.support.files.outputs import output_faults
from sd_plugin.support.files.paths import beside
from sd_plugin.support.workers import Workers


@dataclass(frozen=True)
class Job:
    """A pipeline with every path settled.

    Attributes
    ----------
    options : Input
        The pipeline's ``input``.
    steps : tuple
        Each step's place in the pipeline, and the step.
    output : pathlib.Path or None
        Where the result is written.
    name : str
        The burst's name in a night.
    alike : astropy.io.fits.Header or None
        The header of the night's first output, whose choices this job keeps to.
    remarks : tuple of str
        Warnings that were given when the job was made, and that the output is to keep.
    overwrite : bool
        Whether a night may replace this job's outputs, whatever the run was told.
    plan : str
        Names the listing of a split recording that the job came from. Its jobs open the recording only once.
    origin : pathlib.Path or None
        The folder in which a night has found the burst.
    frames_gone : bool
        Whether it is a finished part of a split recording, whose frames have since been removed.
    is_watched : bool
        Whether it is done unattended. An output then outlasts the loss of some of its frames.
    faults : tuple of str
        Why it could not be planned, if it stands for a recording or for the rest of one.
    """

    options: Input
    steps: tuple[tuple[str, Step], ...]
    output: Path | None = None
    name: str = ""
    alike: fits.Header | None = None
    remarks: tuple[str, ...] = ()
    overwrite: bool = False
    plan: str = ""
    origin: Path | None = None
    frames_gone: bool = False
    is_watched: bool = False
    faults: tuple[str, ...] = ()

    @property
    def workers(self) -> int | None:
        """How many workers the steps ask for, if any says."""
        asked = (step.workers for _, step in self.steps if "workers" in step.parameters())  # type: ignore[attr-defined]
        return next(filter(None, asked), None)

    def with_workers(self, workers: int | None) -> Self:
        """The job with this many workers in every step that takes any."""
        return replace(self, steps=with_workers(self.steps, workers))

    def survey(self, opener: Callable[[Any], Recording] = Recording.open) -> Survey:
        """What the headers say, with the steps' objections among its faults."""
        survey = Survey(self.options, opener)
        survey.faults = survey.faults or list(self.faults)
        if survey.outline is not None:
            survey.faults += self.faults_with(survey.outline)
            asked = (step.needed_frames(survey.outline) for _, step in self.steps)
            survey.needed = next((each for each in asked if each is not None), None)
        return survey

    def faults_with(self, data: NDData) -> list[str]:
        """Why the steps cannot work on these data."""
        faults = order_faults(self.steps, present := contents(data), getattr(data, "r0_fault", ""))
        for place, step in self.steps if "frames" in present else ():
            with gather_faults(faults, place):
                faults += [f"{place}: {fault}" for fault in step.check(data)]
                data = step.foresee(data)
        cameras = [each.name for each in data.cameras.unfitted] if isinstance(data, Burst) else []
        for place, step in self.steps:
            taken = [name for name in step.makes if name in cameras]
            faults += [f"{place}: makes '{name}', which is a camera's name too" for name in taken]
        # Another package's step may make an image without declaring it.
        ours = all(type(step).__module__.startswith("sd_plugin.") for _, step in self.steps)
        if self.output and ours and not faults and "image" not in present.union(*(step.adds for _, step in self.steps)):
            faults.append("output: the steps leave frames, where an image is needed; add mfbd_restore")
        return faults

    @property
    def step_outputs(self) -> list[Path]:
        """The files that steps write themselves."""
        return [path for _, step in self.steps for path in step.outputs()]

    def outputs(self, data: NDData | None) -> list[Path]:
        """The files that the job writes from these data, the main one last."""
        if not self.output:
            return self.step_outputs
        names = [each.name for each in data.cameras.unfitted] if isinstance(data, Burst) else getattr(data, "parts", ())
        names = dict.fromkeys([*names, *(name for _, step in self.steps for name in step.makes)])
        return [*self.step_outputs, *(beside(self.output, name) for name in names), self.output]

    def output_faults(self, survey: Survey, *, overwrite: bool) -> list[str]:
        """Why they cannot be written."""
        logs = [self.options.r0] if isinstance(self.options.r0, Path) else []
        return output_faults(self.outputs(survey.outline), self.sources(survey) + logs, overwrite=overwrite)

    def run(self, *, overwrite: bool) -> NDData:
        """Refuse with every fault at once, or else do the job."""
        survey = self.survey()
        if faults := survey.faults + self.output_faults(survey, overwrite=overwrite):
            raise InputError(*faults)
        return self.finish(survey.read, overwrite=overwrite)

    def finish(
        self, read: Callable[[], NDData], *, overwrite: bool, sign: Callable[[Product], None] | None = None
    ) -> NDData:
        """Pass what `read` returns through the steps, and write the result, which a night may `sign` first."""
        started = time.perf_counter()
        with threads(Workers(self.workers).count):
            data = read()
            record_warnings(data.meta, self.remarks)
            for number, (_, step) in enumerate(self.steps):
                if isinstance(data, Burst) and "frames" in step.removes:
                    _refuse_before_restoring(self.steps[number + 1 :], data)
                data = (step if self.alike is None else step.keep_alike(self.alike)).run(data)
        if self.output:
            data = as_product(data)
            for part in (data, *data.parts.values()):
                cards.remove(part.meta, *cards.SIGNATURE)
                cards.SDSECS.put(part.meta, time.perf_counter() - started)
            if sign:
                sign(data)
            write_product(data, self.output, overwrite=overwrite)
        return data

    def sources(self, survey: Survey) -> list[Path]:
        """Every file of pixels or parameters that the job reads."""
        frames = [stack.path for recording in survey.recordings for stack in recording.stacks if stack.path]
        return frames + self.step_sources

    @property
    def step_sources(self) -> list[Path]:
        """The files that the steps' parameters name."""
        return [path for _, step in self.steps for path in files_behind([*path_parameters(step).values()])]

    @property
    def frame_sources(self) -> list[Any]:
        """What names each camera's frames."""
        further = [camera.states if camera.files is None else camera.files for _, camera in self.options.further()]
        return [self.options.files, *further]


def _refuse_before_restoring(steps: tuple[tuple[str, Step], ...], burst: Burst) -> None:
    faults: list[str] = []
    for place, step in steps:
        with gather_faults(faults, place):
            faults += [f"{place}: {fault}" for fault in step.check_frames(burst)]
    if faults:
        raise InputError(*faults)

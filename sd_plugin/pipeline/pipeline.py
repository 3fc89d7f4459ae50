"""The class through which users check and run a pipeline."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from astropy.nddata import NDData

from sd_plugin.data.burst import Burst
from sd_plugin.options.yaml_file import load_yaml
from sd_plugin.pipeline.declaration import declare
from sd_plugin.pipeline.night.plan import night_faults, night_jobs
from sd_plugin.pipeline.registry import Registry
from sd_plugin.pipeline.step import Step
from sd_plugin.support.errors import InputError, warn
from sd_plugin.support.files.outputs import output_faults

if TYPE_CHECKING:
    from sd_plugin.pipeline.night.run import Night

__all__ = ["Pipeline"]


class Pipeline:
    """Steps in order, with their input and output.

    The parameters are the keys of a pipeline file. All that can be checked without the frames is checked here.

    Parameters
    ----------
    steps : sequence
        Each a `Step`, a step's name, or a mapping with the key ``step`` and that step's parameters.
    base : path-like, optional
        The folder that relative paths start from.
    **keys
        ``input``, a mapping of the options of `read_burst` with the frames as ``files``; ``output``, a path; and
        for a night, ``bursts``, ``frames_per_burst`` and ``series``.

    Raises
    ------
    InputError
        With every fault, where it is, and what to do about it.
    """

    def __init__(self, steps: Sequence[Any], *, base: str | os.PathLike[str] = ".", **keys: Any) -> None:
        self._declaration = declare({"steps": steps, **keys}, Path(base))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a pipeline file in YAML or JSON. Its paths are relative to its folder."""
        return cls._from_file(path, Registry())

    @classmethod
    def _from_file(cls, path: str | os.PathLike[str], registry: Registry) -> Self:
        """The same with the steps of a registry, which for the command includes those of ``--plugin``."""
        document = load_yaml(Path(path))
        if not isinstance(document, dict):
            raise InputError(f"{path}: is not a pipeline file, which has the keys input, steps and output")
        pipeline = cls.__new__(cls)
        pipeline._declaration = declare(document, Path(path).parent, registry)
        return pipeline

    @property
    def steps(self) -> tuple[Step, ...]:
        """The steps, in order."""
        return tuple(step for _, step in self._declaration.steps)

    def validate(self) -> None:
        """Check the input's headers, r0 and the output's folder too, for every burst, without reading a pixel.

        Raises
        ------
        InputError
            With every fault.
        """
        faults = []
        if self._declaration.is_night:
            from sd_plugin.pipeline.night.series import series_faults  # slow to import

            series = self._declaration.series
            faults = night_faults(self._declaration) + (series_faults(series, overwrite=True) if series else [])
        else:
            job = self._declaration.job()
            survey = job.survey()
            faults = survey.faults + job.output_faults(survey, overwrite=True)
        if faults:
            raise InputError(*faults)
        if self._declaration.leaves_sd_off:
            warn("SD is off, so the contrast will come out low; add the step sd_tail before mfbd_restore")

    def run(
        self, data: Any = None, *, workers: int | None = None, overwrite: bool = False, scheduler: str | None = None
    ) -> Any:
        """Run the steps, and write the output if one is declared.

        Parameters
        ----------
        data : optional
            Frames as for `read_burst`, in the place of the input's ``files``; or a `Burst`, in the place of the
            whole input.
        workers : int, optional
            How many processes the steps use. By default, all usable cores.
        overwrite : bool, optional
            Replace an output that exists. A night replaces only those made with other inputs or parameters.
        scheduler : str, optional
            The address of a Dask scheduler, whose workers see the same files.

        Returns
        -------
        RestoredImage or astropy.table.Table
            The last step's result, or for a night the summary, with a row for each burst. Its ``meta`` has the
            cause as ``series_failure`` if the night's series could not be made.
        """
        if self._declaration.is_night or scheduler:
            if data is not None:
                raise InputError("a night or a cluster reads its frames from files, and takes no data")
            return self._night(workers, overwrite, scheduler).run(night_jobs(self._declaration))[0]
        job = self._declaration.job(data=data).with_workers(workers)
        # An image goes straight to steps that need no more than an image.
        plain_image = isinstance(data, NDData) and data.data.ndim == 2 and not job.faults_with(data)
        if not isinstance(data, Burst) and not (plain_image and not self._declaration.input.written):
            return job.run(overwrite=overwrite)
        if unused := [key for key in self._declaration.input.written if key != "files"]:
            warn(f"a Burst brings its own description, so these are ignored: {', '.join(unused)}")
        if faults := job.faults_with(data) + output_faults(job.outputs(data), overwrite=overwrite):
            raise InputError(*faults)
        return job.finish(lambda: data, overwrite=overwrite)

    def watch(
        self,
        *,
        idle: float | None = None,
        settle: float = 5.0,
        workers: int | None = None,
        overwrite: bool = False,
        scheduler: str | None = None,
    ) -> Any:
        """Run a night while its bursts are still being written, until Ctrl-C.

        Parameters
        ----------
        idle : float, optional
            End when no file has changed and no burst has been restored for this many seconds.
        settle : float, optional
            A burst is taken to be complete when its files have not changed for this many seconds.
        workers, overwrite, scheduler : optional
            As for `run`.

        Returns
        -------
        astropy.table.Table
            The summary.
        """
        from sd_plugin.pipeline.night.watch import Watch  # slow to import

        return Watch(self._declaration, self._night(workers, overwrite, scheduler), settle=settle).run(idle)

    def _night(self, workers: int | None, overwrite: bool, scheduler: str | None) -> "Night":
        from sd_plugin.pipeline.night.run import Night  # slow to import

        declared = self._declaration
        return Night(
            workers=workers,
            overwrite=overwrite,
            scheduler=scheduler,
            summarised=declared.is_night,
            series=declared.series,
        )

"""Many .cfg files as the jobs of one night."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sd_plugin.adapters.redux.translation import file_types, translate
from sd_plugin.pipeline.declaration import declare
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.attempt import failure
from sd_plugin.report.summary import Entry
from sd_plugin.support.errors import InputError, warn


@dataclass
class ReduxNight:
    """The job and the pipeline's keys of each sound .cfg file, and why each of the others is refused."""

    jobs: list[Job] = field(default_factory=list)
    documents: list[dict[str, Any]] = field(default_factory=list)
    refusals: dict[Path, InputError] = field(default_factory=dict)

    def refused(self) -> list[Entry]:
        """Those others, for the night's summary."""
        return [Entry(path.stem, path, failure(error).cause) for path, error in self.refusals.items()]


def redux_night(paths: Sequence[Path], options: Mapping[str, Any], file_type: str | None = None) -> ReduxNight:
    """Translate the files. `options` are those of ``restore`` that they do not settle; `file_type` overrides theirs."""
    try:
        types = file_types(file_type) if file_type is not None else None
    except ValueError as error:
        raise InputError(f"--file-type: {error}") from None
    night = ReduxNight()
    said = set()
    writers = dict[Path | None, Path]()
    for path in paths:
        try:
            document, remarks, overwrite = translate(path, options, types)
            job = declare(document, Path.cwd()).job()
            if (first := writers.setdefault(job.output, path)) != path:
                raise InputError(f"{path}: its OUTPUT_FILE is that of {first} too")
        except InputError as error:
            night.refusals[path] = error
            continue
        for remark in remarks:  # SSTRED writes the same keywords into every file
            if (gist := re.sub(r"^.*?: line \d+: ", "", remark)) not in said:
                said.add(gist)
                warn(remark)
        night.jobs.append(replace(job, name=path.stem, remarks=tuple(remarks), overwrite=overwrite))
        night.documents.append(document)
    return night

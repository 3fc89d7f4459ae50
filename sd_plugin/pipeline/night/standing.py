"""Where a burst of a night stands: done, still to do, or at fault."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from astropy.io import fits

from sd_plugin.data import cards
from sd_plugin.data.header import card_text
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.digest import content_digest, digest, frame_checksum, setup_digest
from sd_plugin.pipeline.night.earlier import correction_since
from sd_plugin.pipeline.night.signature import (
    frames_behind,
    frames_given,
    note_of,
    signature_of,
    stamp_of,
    written_by_steps,
)
from sd_plugin.pipeline.night.splitting import open_recording
from sd_plugin.reading.frames.names import files_named
from sd_plugin.reading.survey import Survey
from sd_plugin.support.errors import InputError, remark, warn
from sd_plugin.support.files.checksums import file_checksum


@dataclass(frozen=True)
class Standing:
    """Where a burst stands.

    Attributes
    ----------
    survey : Survey
        What its headers say.
    digest : str
        Of its inputs and parameters; empty if it has faults.
    done : bool
        Whether all its outputs exist and were made from those.
    is_doubtful : bool
        Whether it counts as done although its output cannot be checked, or does not match its frames.
    faults : list of str
        Why it cannot be done.
    """

    survey: Survey
    digest: str = ""
    done: bool = False
    is_doubtful: bool = False
    faults: list[str] = field(default_factory=list)


def survey_of(job: Job) -> Survey:
    """What the headers say of a night's burst."""
    return job.survey(partial(open_recording, plan=job.plan))


def standing_of(job: Job, *, overwrite: bool) -> Standing:
    """Look at a burst's headers and outputs. Pixels are read only where the files' dates have changed."""
    survey = survey_of(job)
    output = Path(job.output or "")
    current = "" if survey.faults else digest(job, survey)
    signature = signature_of(output)
    stamp = signature.get(cards.SDPRINT)
    overwrite = overwrite or job.overwrite
    if stamp and survey.faults and (job.frames_gone or _frames_are_gone(job)):
        if signature.get(cards.SDSETUP) not in (None, setup_digest(job)):
            warn(f"{output} was made with other parameters, but is kept, since its frames are gone")
        return Standing(survey, stamp, done=True, is_doubtful=True)
    if stamp and stamp != current and job.is_watched and _has_shrunk(job, survey, signature):
        remark(f"{output} is kept, though some of its frames are gone")
        return Standing(survey, stamp, done=True, is_doubtful=True)
    accepted = current
    if stamp and stamp != current:
        if current and _has_same_content(job, survey, signature, current):
            accepted = stamp
        elif not (overwrite and current) and (change := correction_since(job, survey)):
            warn(f"{output} is from an earlier version and is kept, but {change}; --overwrite redoes it where it can")
            return Standing(survey, stamp, done=True, is_doubtful=True)
        elif current and _has_grown(job, survey, signature):
            remark(f"{output} was made from fewer frames, and is made again")
            overwrite = True
    if survey.faults:
        return Standing(survey, faults=survey.faults)
    other, complete = _compare_outputs(job, survey, accepted, stamp)
    if complete and not other:
        return Standing(survey, accepted, done=True)
    faults = job.output_faults(survey, overwrite=True)
    if other and not overwrite:
        named = f"{other[-1]} (and {len(other) - 1} more)" if len(other) > 1 else other[-1]
        faults.append(f"{named}: was made with other inputs or parameters, or is damaged; --overwrite replaces it")
    return Standing(survey, current, faults=faults)


def _compare_outputs(job: Job, survey: Survey, current: str, stamp: str | None) -> tuple[list[Path], bool]:
    """The outputs that exist but are not of the `current` digest; and whether none is missing.

    The files that steps write have no digest. The main output vouches for them, or else the note of a stopped run.
    """
    output = Path(job.output or "")
    note = note_of(output, "unfinished")
    begun = note.read_text(errors="replace") if note.exists() else None
    vouched = current == (stamp if begun is None else begun)
    written = written_by_steps(output) if vouched and begun is None else None
    of_steps = set(job.step_outputs)
    due = [
        path
        for path in job.outputs(survey.outline)
        if path not in of_steps or written is None or card_text(path.name) in written or os.path.lexists(path)
    ]

    def is_ours(path: Path) -> bool:
        if path in of_steps:
            return vouched and _is_as_written(path, written)
        return current == (stamp if path == output else stamp_of(path))

    other = [path for path in due if os.path.lexists(path) and not is_ours(path)]
    return other, begun is None and all(path.exists() for path in due)


def _is_as_written(path: Path, written: Mapping[str, int] | None) -> bool:
    return written is None or (path.is_file() and written.get(card_text(path.name)) == file_checksum(path))


def _frames_are_gone(job: Job) -> bool:
    """Whether a camera has no file of frames left, but perhaps this night's outputs."""

    def is_gone(source: Any) -> bool:
        names = source.values() if isinstance(source, Mapping) else source
        if isinstance(source, Mapping | list | tuple):
            return all(map(is_gone, names))
        try:
            return all(stamp_of(file.path) for file in files_named(source))
        except InputError:
            return True

    return any(map(is_gone, job.frame_sources))


def _has_grown(job: Job, survey: Survey, signature: fits.Header) -> bool:
    """Whether the output is of the same parameters, and of only some of today's frames."""
    if signature.get(cards.SDSETUP) != setup_digest(job) or signature[cards.SDGIVEN] >= frames_given(survey):
        return False
    names = list(map(card_text, survey.recordings[0].frame_names))
    earlier = frames_behind(Path(job.output or ""))
    first = next((number for number, name in enumerate(names) if name in earlier), 0)  # frames may come in any order
    return earlier <= set(names) and signature[cards.SDFIRST] == frame_checksum(survey, first)


def _has_shrunk(job: Job, survey: Survey, signature: fits.Header) -> bool:
    """Whether the output is of the same parameters, and of more frames than are left, as while they are archived."""
    if signature.get(cards.SDSETUP) != setup_digest(job) or signature[cards.SDGIVEN] <= frames_given(survey):
        return False
    left = {card_text(name) for recording in survey.recordings[:1] for name in recording.frame_names}
    return left <= frames_behind(Path(job.output or ""))


def _has_same_content(job: Job, survey: Survey, signature: fits.Header, current: str) -> bool:
    """Whether only the files' dates differ, as in a copy. A note spares the next run reading them."""
    if signature.get(cards.SDSETUP) != setup_digest(job) or signature[cards.SDGIVEN] != frames_given(survey):
        return False
    note = note_of(Path(job.output or ""), "same")
    pair = f"{signature[cards.SDPRINT]} {current}"
    if note.is_file() and note.read_text(errors="replace") == pair:
        return True
    try:
        same = content_digest(job, survey, survey.read()) == str(signature[cards.SDPIXELS])
    except InputError:
        return False
    if same:
        with suppress(OSError):  # a dry run makes no folder
            note.write_text(pair)
    return same

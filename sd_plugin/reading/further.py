"""A further camera, from its options to its place in a burst. How it is paired follows from what its role shows."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from sd_plugin.data.cameras import Channel, Scan
from sd_plugin.data.optics import Optics
from sd_plugin.data.roles import Role
from sd_plugin.options.input import Input
from sd_plugin.reading.burst_header import camera_header
from sd_plugin.reading.frames.formats import frames_stem
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.telescope import defocus_angle
from sd_plugin.reading.mixture import warn_if_mixed
from sd_plugin.reading.overrides import trimmed
from sd_plugin.reading.pairing import Pairing
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.scans import SortedScan, open_scan, scan_wavelength, warn_of_gaps
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
class FurtherCamera:
    """A camera whose files are open.

    Attributes
    ----------
    role : Role
        What it is for.
    given : Group
        Its options.
    recording : Recording
        Its frames.
    scan : SortedScan or None
        Their states, if it shows any.
    """

    role: Role
    given: Any
    recording: Recording
    scan: SortedScan | None = None

    @classmethod
    def open(cls, role: Role, given: Any, options: Input, opener: Callable[[Any], Recording]) -> Self:
        """Open a camera's files, and sort a scan's into states."""
        if role.shows != "states":
            wavelength = options.wavelength if role.is_fitted else given.wavelength
            return cls(role, given, opener(given.files).one_camera(wavelength))
        scan = open_scan(given, options)
        return cls(role, given, scan.recording, scan)

    def with_recording(self, recording: Recording) -> Self:
        """The camera with these frames."""
        return replace(self, recording=recording)

    def describe(
        self, number: int, pairing: Pairing, chosen: Array, optics: Optics, options: Input
    ) -> tuple[Recording, Channel]:
        """Its frames that go with the `chosen` focused ones, and the camera with zeros for them.

        It is the `number`-th of its role, counted from 1.
        """
        if self.role.is_fitted:
            own = self.recording
            instants = np.arange(len(self.recording))
        else:
            own, instants = pairing.linked(chosen, self.recording, by_number=self.scan is not None)
        warn_if_mixed(own, with_states=bool(options.further("states") or options.file_numbers))
        camera = Channel(
            name=self._name() or f"{self.role.name}{number}",
            data=blank_frames(own, options),
            instants=instants,
            wavelength=self._wavelength(optics),
            meta=camera_header(own, options.instrument),
            uncropped=options.crop and own.shape[1:],
            role=self.role,
        )
        if self.role.is_fitted:
            return own, replace(camera, defocus=defocus_angle(self.given.defocus, optics.wavelength, options.f_ratio))
        if self.scan is not None:
            camera = self.scan.as_scan(camera, own, options.scan_by or ())
        return own, camera

    def _name(self) -> str:
        if self.role.is_fitted:
            return self.recording.name
        return self.given.name or _name_of(self.given.files, self.recording, in_scan=self.scan is not None)

    def _wavelength(self, optics: Optics) -> Any:
        if self.role.is_fitted:
            return optics.wavelength
        if self.scan is not None:
            return scan_wavelength(self.given, self.scan, optics.wavelength)
        if self.given.wavelength is not None:
            return self.given.wavelength
        stated = conventions.wavelength(self.recording.header)
        return stated.value if stated else optics.wavelength


def with_partners(further: list[FurtherCamera], pairing: Pairing, chosen: Array) -> tuple[Array, list[FurtherCamera]]:
    """The `chosen` focused frames that every fitted camera has too; and the cameras, with just those frames."""
    fitted = [each for each in further if each.role.is_fitted]
    matched, recordings = pairing.defocused(chosen, [trimmed(each.recording, each.given.trim) for each in fitted])
    paired = {each: each.with_recording(recording) for each, recording in zip(fitted, recordings, strict=True)}
    return matched, [paired.get(each, each) for each in further]


def warn_of_gaps_in_scans(further: list[FurtherCamera], cameras: list[Channel], wide_frames: int) -> None:
    """Scans that take turns, as those of one camera behind several prefilters do, fill each other's gaps."""
    scans = [(camera, each.scan) for each, camera in zip(further, cameras, strict=True) if each.scan]
    for camera, _ in scans:
        assert isinstance(camera, Scan)
        turns = [pair for pair in scans if pair[0] is camera or not np.isin(pair[0].instants, camera.instants).any()]
        covered = len(np.unique(np.concatenate([other.instants for other, _ in turns])))
        warn_of_gaps(camera, wide_frames, lone=wide_frames - covered - sum(scan.discarded for _, scan in turns))


def blank_frames(recording: Recording, options: Input) -> Array:
    """Zeros in the place of a camera's frames. With `crop`, every camera is taken to give that much."""
    x0, x1, y0, y1 = options.crop or (0, recording.shape[2], 0, recording.shape[1])
    return np.broadcast_to(np.float32(0), (len(recording), y1 - y0, x1 - x0))


def _name_of(files: Any, recording: Recording, *, in_scan: bool = False) -> str:
    """The stem of a camera's one file or of its folder, or else what its files' stems have in common.

    A scan goes by its folder wherever it can.
    """
    paths = [stack.path for stack in recording.stacks if stack.path]
    if isinstance(files, str | os.PathLike) and os.path.isdir(files) and (in_scan or len(set(paths)) > 1):  # noqa: PTH112
        return frames_stem(Path(files).absolute())
    if len(set(paths)) == 1:
        return frames_stem(paths[0])
    if in_scan and len({path.parent for path in paths}) == 1 and paths[0].parent.name:
        return paths[0].parent.name
    return re.sub(r"[-_. ]*\d*$", "", os.path.commonprefix([frames_stem(path) for path in paths]))  # noqa: RUF071

"""What a movie is to show, and what it can be written as on this machine."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from sd_plugin.support.errors import InputError


class View(NamedTuple):
    """What the options ``movie_limits``, ``movie_tuning`` and ``movie_stokes`` say."""

    limits: tuple[float, ...] | None = None
    tuning: int | None = None
    stokes: str | None = None

    def camera(self, tunings: Mapping[str, int], with_stokes: set[str]) -> str:
        """The name of the series that is shown, from each one's number of tunings. The wide band's name is empty."""
        names = [name for name, count in tunings.items() if count or self.tuning is None]
        names = [name for name in names if name in with_stokes or self.stokes is None]
        if not names:
            lacking = "movie_stokes: there is no Stokes cube" if self.stokes else "movie_tuning: there is no scan"
            raise InputError(f"{lacking} among these images")
        if self.tuning is not None and self.tuning >= tunings[names[0]]:
            raise InputError(f"movie_tuning: {self.tuning} is not among the {tunings[names[0]]}, which count from 0")
        return names[0]


def movie_faults(path: Path) -> list[str]:
    """Why this movie could not be encoded."""
    if path.suffix.lower() not in (".mp4", ".gif"):
        return [f"movie: {path.name} must end in .mp4 or .gif"]
    if path.suffix.lower() == ".mp4" and ffmpeg() is None:
        return ["movie: an MP4 needs the program ffmpeg. Install it, or 'pip install imageio-ffmpeg'; or name a .gif"]
    return []


def ffmpeg() -> str | None:
    """The system's own program, or else that of the package imageio-ffmpeg."""
    if found := shutil.which("ffmpeg"):
        return found
    try:
        import imageio_ffmpeg

        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except (ImportError, RuntimeError):
        return None

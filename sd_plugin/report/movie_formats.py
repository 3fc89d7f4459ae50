"""What a movie can be written as on this machine."""

import shutil
from pathlib import Path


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

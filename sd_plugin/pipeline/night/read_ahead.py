"""The next burst's files, read into the system's cache while the present burst is restored."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sd_plugin.pipeline.job import Job
from sd_plugin.reading.frames.names import files_behind

_PIECE = 2**22  # bytes that are read at once
_MOST = 2**33  # bytes of a burst


@contextmanager
def reading_ahead(job: Job | None) -> Iterator[None]:
    """Read a job's frames meanwhile, unless it seems done or needs only part of its files."""
    if job is None or job.options.frame_range or job.options.crop or (job.output and job.output.exists()):
        yield
        return
    stop = threading.Event()
    threading.Thread(target=_read, args=(job, stop), daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _read(job: Job, stop: threading.Event) -> None:
    piece = bytearray(_PIECE)
    left = _MOST
    with suppress(OSError):  # the job itself will name the file
        for path in files_behind(job.frame_sources):
            with path.open("rb", buffering=0) if path.is_file() else io.BytesIO() as file:
                while left > 0 and not stop.is_set() and (count := file.readinto(piece)):
                    left -= count

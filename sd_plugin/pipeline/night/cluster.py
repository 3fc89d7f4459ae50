"""Bursts as tasks on Dask distributed. Each worker reads and writes the files itself."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sd_plugin.errors import InputError
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.attempt import Outcome, do_burst

_CONNECT_TIMEOUT = 15  # seconds


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at this address."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the dask extra: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def on_cluster(client: Any, jobs: Sequence[Job], overwrite: bool, wait: bool) -> Iterator[tuple[Job, Outcome]]:
    """Each job's outcome as it comes. The scheduler hands a dead worker's burst to another."""
    import distributed

    futures = {client.submit(do_burst, job, overwrite, wait, pure=False): job for job in jobs}
    for future in distributed.as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # such as a burst that has killed several workers in turn
            outcome = Outcome("failed", " ".join(f"on the cluster: {type(error).__name__}: {error}".split()))
        yield futures[future], outcome

"""Bursts as tasks on Dask distributed. Each worker reads and writes the files itself."""

import multiprocessing
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.attempt import Outcome, do_burst
from sd_plugin.support.errors import InputError, warn

_CONNECT_TIMEOUT = 15  # seconds
_FIRST_NOTICE = 2  # seconds without workers, before the user is told
_NEXT_NOTICE = 300  # and until that is repeated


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
        _check_package({"the Dask scheduler": _on_scheduler(client)})
        _wait_for_workers(client, address)
        found = client.run(metadata.version, "sd-plugin", on_error="return")
        _check_package({f"the Dask worker at {worker}": version for worker, version in found.items()})
        yield client


def on_cluster(client: Any, jobs: Sequence[Job], overwrite: bool, wait: bool) -> Iterator[tuple[Job, Outcome]]:
    """Each job's outcome as it comes. The scheduler hands a dead worker's burst to another."""
    import distributed

    futures = {client.submit(do_burst, job, overwrite, wait, pure=False): job for job in jobs}
    suspects = []
    for future in distributed.as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except distributed.KilledWorker:
            if len(jobs) > 1:  # the scheduler blames every burst that was on the worker, so each gets a turn alone
                suspects.append(futures[future])
                continue
            outcome = Outcome(
                "failed", "on the cluster: it killed every worker that took it; is their memory too small?"
            )
        except Exception as error:
            outcome = Outcome("failed", " ".join(f"on the cluster: {type(error).__name__}: {error}".split()))
        for message in outcome.warnings:
            warn(message)
        yield futures[future], outcome
    for job in suspects:
        yield from on_cluster(client, [job], overwrite, wait)


def usable_workers(client: Any, asked: int | None) -> int:
    """How many processes a burst gets on the cluster: one, unless more are asked for and its workers may start them."""
    if (asked or 1) > 1 and any(client.run(_is_daemon).values()):
        warn(
            "--workers has no effect on this cluster, since its workers are daemons and cannot start processes; "
            "start them with --no-nanny, or with DASK_DISTRIBUTED__WORKER__DAEMON=False"
        )
        return 1
    return asked or 1


def _is_daemon() -> bool:
    return multiprocessing.current_process().daemon


def _on_scheduler(client: Any) -> Any:
    try:
        return client.run_on_scheduler(metadata.version, "sd-plugin")
    except metadata.PackageNotFoundError as error:
        return error


def _check_package(found: Mapping[str, Any]) -> None:
    """Refuse a cluster that has another version of the package, or an error in the place of one."""
    own = metadata.version("sd-plugin")
    for where, version in found.items():
        if version != own:
            has = f"has sd-plugin {version}" if isinstance(version, str) else "lacks the package sd-plugin"
            raise InputError(f"{where} {has}; install version {own} there")


def _wait_for_workers(client: Any, address: str) -> None:
    """A batch queue may take hours to start them."""
    due = time.monotonic() + _FIRST_NOTICE
    while not client.nthreads():
        if time.monotonic() > due:
            warn(f"the Dask scheduler at {address} has no workers; waiting for one to start")
            due += _NEXT_NOTICE
        time.sleep(0.2)

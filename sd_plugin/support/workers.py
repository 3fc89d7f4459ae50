"""Work spread over processes that need neither a fork nor a ``__main__`` guard."""

import gc
import importlib
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

from threadpoolctl import threadpool_limits

from sd_plugin.support.memory import give_back_memory, tune_memory
from sd_plugin.support.progress import show_progress

__all__ = ["Workers"]

_R = TypeVar("_R")


class Workers:
    """Runs a step's tasks in parallel, and shows their progress. Large arrays are shared, not copied.

    Parameters
    ----------
    count : int, optional
        How many processes work at once; it is kept as an attribute. By default, as many as this process's CPU
        affinity and control group allow.
    """

    def __init__(self, count: int | None = None) -> None:
        self.count = count or _cores()

    def map(self, function: Callable[..., _R], tasks: Sequence[tuple[Any, ...]], label: str) -> Iterator[_R]:
        """Call a function once for each task.

        Parameters
        ----------
        function : callable
            It may run in another process, so it returns what it finds, and leaves any warning to its caller.
        tasks : sequence of tuple
            The arguments of each call.
        label : str
            What is being done, for the progress bar.

        Yields
        ------
        object
            Each call's result, in the order of the tasks.
        """
        if self.count == 1 or len(tasks) == 1:
            results = (function(*task) for task in tasks)
        else:
            results = self._at_once(function, tasks)
        # Threads in BLAS would fight with the workers, and their number would change the rounding.
        with threadpool_limits(1), closing(results):
            yield from show_progress(results, len(tasks), label)

    def _at_once(self, function: Callable[..., _R], tasks: Sequence[tuple[Any, ...]]) -> Generator[_R, None, None]:
        give_back_memory()
        return _dispatched(self.count, function, tasks)


class Threads(Workers):
    """The same in threads, which take no time to start and no memory, but wait for each other in the interpreter."""

    def _at_once(self, function: Callable[..., _R], tasks: Sequence[tuple[Any, ...]]) -> Generator[_R, None, None]:
        pool = ThreadPoolExecutor(self.count)
        try:
            yield from pool.map(function, *zip(*tasks, strict=True))
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def starting(workers: Workers, module: str) -> Iterator[None]:
    """Let the workers start and import a module, while this process does what cannot be shared."""
    if workers.count == 1 or isinstance(workers, Threads):
        yield
        return
    imports = _dispatched(workers.count, _load, [(module,)] * workers.count)
    try:
        yield
    finally:
        list(imports)


def _cores() -> int:
    import joblib  # a run on one worker does without it

    return int(joblib.cpu_count())


def _load(module: str) -> None:
    importlib.import_module(module)
    gc.freeze()  # spares each collection, and the worker's exit, a sweep through all that was imported


def _dispatched(count: int, function: Callable[..., _R], tasks: Sequence[tuple[Any, ...]]) -> Generator[_R, None, None]:
    """The results of tasks that begin at once."""
    import joblib

    with joblib.parallel_config("loky", inner_max_num_threads=1, initializer=_follow, initargs=(os.getpid(),)):
        parallel = joblib.Parallel(count, return_as="generator", batch_size=1)
    folder = _working_folder()
    calls = (joblib.delayed(_call_in)(folder, function, task) for task in tasks)
    return cast("Generator[_R, None, None]", parallel(calls))


def _working_folder() -> Path | None:
    try:
        return Path.cwd()
    except FileNotFoundError:
        return None


def _call_in(folder: Path | None, function: Callable[..., _R], task: tuple[Any, ...]) -> _R:
    """Workers outlive a call, and the caller may have changed its folder since they started."""
    if folder:
        os.chdir(folder)
    return function(*task)


def _follow(parent: int) -> None:
    """Set a worker up: it leaves Ctrl-C to the parent, and ends when that is killed."""
    tune_memory()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()

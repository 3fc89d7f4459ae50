"""Compilation by Numba. The machine code is kept where ``NUMBA_CACHE_DIR`` says, or else in the package's cache."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba

from sd_plugin.support import cache

_P = ParamSpec("_P")
_R = TypeVar("_R")


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a loop over arrays at its first call. It must not meet NaN or infinity."""
    return _compiled(function, fastmath=True)


def careful_kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """The same for a loop that may."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: Callable[_P, _R], fastmath: Any) -> Callable[_P, _R]:
    compiled: Any = numba.njit(fastmath=fastmath, error_model="numpy", nogil=True)(function)
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = chosen or str(cache.folder() / "compiled")
    try:
        with suppress(RuntimeError):  # no folder is writable
            compiled.enable_caching()
    finally:
        config.CACHE_DIR = chosen
    with suppress(AttributeError):  # this is private to Numba, and without it only a damaged cache is less forgiven
        _forgive(compiled._cache)
    return cast("Callable[_P, _R]", compiled)


def _forgive(stored: Any) -> None:
    """Numba's cache raises on a damaged file or a full disk. Make it compile afresh instead."""
    load, save, flush = stored.load_overload, stored.save_overload, stored.flush

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with suppress(OSError):
                flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    stored.load_overload = load_or_forget
    stored.save_overload = save_if_possible

"""Compilation by Numba, with the machine code kept in the package's cache folder."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from sd_plugin.support import cache

_P = ParamSpec("_P")
_R = TypeVar("_R")


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache raises on a damaged file or a full disk. This one compiles afresh."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a loop over arrays at its first call. It must not meet NaN or infinity."""
    return _compiled(function, fastmath=True)


def careful_kernel(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """The same for a loop that may."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})


def _compiled(function: Callable[_P, _R], fastmath: Any) -> Callable[_P, _R]:
    compiled: Any = numba.njit(fastmath=fastmath, error_model="numpy", nogil=True)(function)
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = str(cache.folder() / "compiled")
    try:
        with suppress(RuntimeError):  # no folder is writable
            compiled._cache = _ForgivingCache(function)
    finally:
        config.CACHE_DIR = previous
    return cast("Callable[_P, _R]", compiled)

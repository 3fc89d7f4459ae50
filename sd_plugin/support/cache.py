"""The user's cache folder: plans, compiled code, bases and simulated skies. Losing it only costs time."""

import hashlib
import io
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from sd_plugin.support.arrays import Array
from sd_plugin.support.files.atomic import atomic_path


def folder() -> Path:
    """The cache folder, which the variable ``SD_PLUGIN_CACHE`` overrides."""
    return Path(os.environ.get("SD_PLUGIN_CACHE") or platformdirs.user_cache_dir("sd-plugin"))


def entry(kind: str, *key: object) -> Path:
    """Where an item is kept. `key` holds everything that the item depends on."""
    return folder() / f"{kind}-{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}"


def load(path: Path) -> bytes | None:
    """An item's bytes, or None if it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest = stored[:32]
    content = stored[32:]
    return content if hashlib.sha256(content).digest() == digest else None


def store(path: Path, content: bytes) -> None:
    """Keep an item, if the folder allows."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as draft:
            draft.write_bytes(hashlib.sha256(content).digest() + content)


def stored_tables(path: Path) -> dict[str, Array]:
    """Named arrays from the cache, or none."""
    stored = load(path)
    return {} if stored is None else dict(np.load(io.BytesIO(stored)))


def tables(path: Path, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """Named arrays from the cache, or else from `compute`, and then kept."""
    if stored := stored_tables(path):
        return stored
    found = compute()
    packed = io.BytesIO()
    np.savez(packed, **found)  # type: ignore[arg-type]
    store(path, packed.getvalue())
    return found

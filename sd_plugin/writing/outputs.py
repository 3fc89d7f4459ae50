"""Restored images to files that are whole or absent."""

import gzip
import io
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from astropy.nddata import CCDData

from sd_plugin.atomic import atomic_path
from sd_plugin.paths import beside


def output_paths(output: Path, linked: Iterable[str]) -> list[Path]:
    """Each linked object's file, and last the main one."""
    return [*(beside(output, name) for name in linked), output]


def output_faults(paths: Iterable[Path], inputs: Iterable[Path] = (), *, overwrite: bool) -> list[str]:
    """Why these files could not be written. Nothing is created."""
    faults, sources = [], {path.resolve() for path in inputs}
    for path in paths:
        try:
            if path.resolve() in sources:
                faults.append(f"{path}: is an input, and is never overwritten")
            elif path.exists() and not path.is_file():
                faults.append(f"{path}: is a folder or a device, not a file")
            elif path.exists() and not overwrite:
                faults.append(f"{path}: exists; give --overwrite to replace it")
            else:
                folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
                tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            faults.append(f"{path}: cannot be written: {error.strerror}")
    return faults


@contextmanager
def drafted(path: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """`atomic_path` for a user's file: its folder is made, and a failure names it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, overwrite=overwrite) as draft:
            yield draft
    except OSError as error:
        raise OSError(error.errno, f"{path}: cannot be written: {error.strerror or error}") from None


def write_bytes(path: Path, content: bytes, *, overwrite: bool = True) -> None:
    """Write a file atomically."""
    with drafted(path, overwrite=overwrite) as draft:
        draft.write_bytes(content)


def write_images(image: CCDData, output: Path, *, overwrite: bool) -> None:
    """Write an image and its linked objects. The main file comes last, so that it vouches for the others."""
    linked = getattr(image, "linked", {})
    for path, each in zip(output_paths(output, linked), [*linked.values(), image], strict=True):
        packed = io.BytesIO()
        each.to_hdu().writeto(packed, output_verify="silentfix", checksum=True)
        content = gzip.compress(packed.getvalue(), 1) if path.suffix == ".gz" else packed.getvalue()
        write_bytes(path, content, overwrite=overwrite)

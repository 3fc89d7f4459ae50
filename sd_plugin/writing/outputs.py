"""Restored images to files that are whole or absent."""

import gzip
import io
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data.restored import RestoredImage
from sd_plugin.support.atomic import atomic_path
from sd_plugin.support.paths import beside


def output_paths(output: Path, data: NDData | None) -> list[Path]:
    """The file of each linked object and scan of a burst or an image, and last the main one."""
    parts = *getattr(data, "linked", ()), *getattr(data, "scans", ())
    return [*(beside(output, getattr(part, "name", part)) for part in parts), output]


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


def write_bytes(path: Path, content: bytes | memoryview, *, overwrite: bool = True) -> None:
    """Write a file atomically."""
    with drafted(path, overwrite=overwrite) as draft:
        draft.write_bytes(content)


def write_fits(path: Path, hdus: fits.HDUList, *, overwrite: bool = True) -> None:
    """Write a FITS file atomically, packed if its name ends in ``.gz``."""
    hdus.writeto(packed := io.BytesIO(), output_verify="silentfix", checksum=True)
    content = packed.getbuffer()
    write_bytes(path, gzip.compress(content, 1) if path.suffix == ".gz" else content, overwrite=overwrite)


def write_images(image: RestoredImage, output: Path, *, overwrite: bool) -> None:
    """Write an image, its linked objects and its scans. The main file comes last, to vouch for the others."""
    for path, part in zip(output_paths(output, image), image._parts, strict=True):
        write_fits(path, part.to_hdu(), overwrite=overwrite)

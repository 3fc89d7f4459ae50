"""Users' files, written whole or not at all."""

import bz2
import gzip
import io
import lzma
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sd_plugin.support.files.atomic import atomic_path, remove_drafts
from sd_plugin.support.files.fits_stream import is_plain_image, stream_fits

_OPENERS: dict[str, Any] = {".gz": partial(gzip.open, compresslevel=1), ".bz2": bz2.open, ".xz": lzma.open}
_STREAMED_FROM = 2**24  # bytes


def output_faults(paths: Iterable[Path], inputs: Iterable[Path] = (), *, overwrite: bool) -> list[str]:
    """Why these files could not be written. Nothing is created."""
    faults = []
    sources = {path.resolve() for path in inputs}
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
    """`atomic_path` for a user's file: its folder is made, abandoned drafts go, and a failure names it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_drafts(path)
        with atomic_path(path, overwrite=overwrite) as draft:
            yield draft
    except OSError as error:
        raise OSError(error.errno, f"{path}: cannot be written: {error.strerror or error}") from None


def write_bytes(path: Path, content: bytes | memoryview, *, overwrite: bool = True) -> None:
    """Write a file atomically."""
    with drafted(path, overwrite=overwrite) as draft:
        draft.write_bytes(content)


def write_fits(target: Any, hdus: Any, *, overwrite: bool = True, **options: Any) -> None:
    """Write an HDU list with checksums to an open file, or atomically to a path, packed if its ending says so."""
    options = {"output_verify": "silentfix", "checksum": True} | options
    if not isinstance(target, str | os.PathLike):
        hdus.writeto(target, overwrite=overwrite, **options)
        return
    path = Path(target).expanduser()
    is_large = any(is_plain_image(hdu) and hdu.data.ndim > 2 and hdu.data.nbytes > _STREAMED_FROM for hdu in hdus)
    with drafted(path, overwrite=overwrite) as draft, _OPENERS.get(path.suffix, open)(draft, "wb") as file:
        if is_large and is_plain_image(hdus[0]):
            stream_fits(file, hdus)
        else:
            hdus.writeto(plain := io.BytesIO(), **options)
            file.write(plain.getbuffer())

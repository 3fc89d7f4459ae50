"""Files that are either whole or absent, whenever the program is stopped."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SUFFIX = ".part"


@contextmanager
def atomic_path(target: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """Give a hidden path to write to, which becomes `target` if the block succeeds."""
    draft = target.with_name(f".{target.name[:180]}.{secrets.token_hex(4)}{_SUFFIX}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if not overwrite:
            _link_unless_taken(draft, target)
        else:
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(target: Path) -> None:
    """Delete what killed writers of `target` left. The caller makes sure that none is alive."""
    for draft in target.parent.glob(f".{glob.escape(target.name[:180])}.????????{_SUFFIX}"):
        draft.unlink(missing_ok=True)


def _link_unless_taken(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)  # unlike a rename, this fails if another run got there first
    except OSError:
        if target.exists():
            raise FileExistsError(f"{target} appeared while this run was working") from None
        draft.replace(target)  # a file system without hard links

"""Files that are either whole or absent, whenever the program is stopped."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_SUFFIX = ".part"


@contextmanager
def atomic_path(target: Path, *, overwrite: bool = True) -> Iterator[Path]:
    """Give a hidden path to write to, which becomes `target` if the block succeeds."""
    draft = target.with_name(f".{target.name[:180]}.{secrets.token_hex(4)}{_SUFFIX}")
    try:
        with draft.open("xb") as held:
            _claim(held)
            yield draft
            os.fsync(held.fileno())
        if not overwrite:
            _link_unless_taken(draft, target)
        else:
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(target: Path) -> None:
    """Delete what killed writers of `target` left. One that is alive holds a lock on its draft."""
    for draft in target.parent.glob(f".{glob.escape(target.name[:180])}.????????{_SUFFIX}"):
        with suppress(OSError), draft.open("rb+") as file:
            if _claim(file):
                draft.unlink()


def _claim(file: IO[bytes]) -> bool:
    """Lock a file until it is closed. It is false if another has it, or if the system has no such locks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True


def _link_unless_taken(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)  # unlike a rename, this fails if another run got there first
    except OSError:
        if target.exists():
            raise FileExistsError(f"{target} appeared while this run was working") from None
        draft.replace(target)  # a file system without hard links

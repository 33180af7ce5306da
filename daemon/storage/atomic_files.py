"""Writing a file so that a reader finds the old content or the new, and never a part of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.errors import StationError
from daemon.storage.store.store import STORE_FILE


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. The file replaces `path` only if the block ends without an error."""
    if path.is_dir() or path.name.startswith(STORE_FILE) or (path.exists() and not path.is_file()):
        raise StationError(f"cannot write {path}: expected the name of an ordinary file, and not the store's")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.touch()
    except OSError as error:
        raise StationError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def replace_file(path: Path, text: str) -> None:
    """A reader sees the old file or the new one, never a part."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

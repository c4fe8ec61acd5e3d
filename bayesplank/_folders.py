"""Folders that may be absent, full or closed to us, and the cache files kept in them."""

import atexit
import contextlib
import functools
import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import platformdirs


def user_cache() -> Path:
    return Path(os.environ.get("BAYESPLANK_CACHE") or platformdirs.user_cache_dir("bayesplank"))


def require_writable(folder: Path) -> None:
    """Create the folder and a file in it, or raise OSError.

    On Windows `os.access` ignores permissions, and `tempfile` retries a forbidden folder for ever.
    """
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / f".{secrets.token_hex(6)}.probe"
    probe.open("xb").close()
    probe.unlink()


def writable(folder: Path) -> bool:
    try:
        require_writable(folder)
    except OSError:
        return False
    return True


@functools.cache
def spare() -> Path:
    """A private folder that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="bayesplank-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _checksum(name: str, content: bytes) -> bytes:
    """A file's first line. It is a comment, so that cached source stays readable as Python."""
    return f"# {hashlib.sha256(name.encode() + content).hexdigest()}".encode()


def read_cached(folders: Iterable[Path], name: str) -> bytes | None:
    """The content of the first intact file of this name, if there is one."""
    for folder in folders:
        with contextlib.suppress(OSError):
            checksum, _, content = (folder / name).read_bytes().partition(b"\n")
            if checksum == _checksum(name, content):
                return content
    return None


def write_cached(folders: Iterable[Path], name: str, content: bytes) -> None:
    """Keep the content in the first folder that takes it, or in none.

    The file appears whole by a rename, so processes that write at once need no lock.
    """
    for folder in folders:
        partial = folder / f".{secrets.token_hex(6)}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(name, content) + b"\n" + content)
            os.replace(partial, folder / name)
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()
        else:
            return

"""The disk cache keeps compiled code between processes.

Loading an entry runs code, and the cache may be in a folder that others can write to. So each entry
is signed, by HMAC-SHA256, with a secret key that lies apart from the cache in the user's own
folder. An entry without the right signature is never returned.

Whatever goes wrong here only costs a compilation.
"""

import contextlib
import hmac
import os
import secrets
import stat
import tempfile
from pathlib import Path

import platformdirs

VARIABLE = "BAYESRS_CACHE"
MOST_BYTES = 256 * 2**20
_SUFFIX = ".bayesrs"
_KEY_BYTES = 32
_SIGNATURE_BYTES = 32


def read(name: str) -> bytes | None:
    """Return what this user wrote under the name, or None if it is missing or has been changed."""
    folder = _folder()
    if folder is None:
        return None
    key = _stored_key()
    if key is None:
        return None

    path = folder / f"{name}{_SUFFIX}"
    try:
        with open(path, "rb") as file:
            signature = file.read(_SIGNATURE_BYTES)
            content = file.read()
    except OSError:
        return None
    if not hmac.compare_digest(signature, _signature(key, name, content)):
        return None

    # The time of modification tells `_prune` which entries are in use.
    with contextlib.suppress(OSError):
        os.utime(path)
    return content


def write(name: str, content: bytes) -> None:
    """Store the content under the name, and keep the cache within its limit on size."""
    folder = _folder()
    if folder is None:
        return
    with contextlib.suppress(OSError):
        key = _stored_key() or _new_key()
        _write_whole(folder / f"{name}{_SUFFIX}", _signature(key, name, content) + content)
    # Another process may be pruning too, and the next write makes up for a failure.
    with contextlib.suppress(OSError):
        _prune(folder)


def key_path() -> Path:
    """Return the path of the secret key, which does not depend on where the cache is."""
    return platformdirs.user_state_path("bayesrs") / "cache-key"


def _folder() -> Path | None:
    """Return the cache's folder, or None if the cache is turned off."""
    setting = os.environ.get(VARIABLE, "")
    if setting.lower() in ("off", "0"):
        return None
    if setting:
        return Path(os.path.expanduser(setting))
    return platformdirs.user_cache_path("bayesrs")


def _signature(key: bytes, name: str, content: bytes) -> bytes:
    """Sign the name too, so that one entry cannot be put in the place of another."""
    return hmac.digest(key, name.encode() + b"\0" + content, "sha256")


def _stored_key() -> bytes | None:
    """Return the key, or None if there is none or another user could know it."""
    try:
        with open(key_path(), "rb") as file:
            status = os.fstat(file.fileno())
            key = file.read()
    except OSError:
        return None
    if len(key) != _KEY_BYTES or not _is_private(status):
        return None
    return key


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):
        # Windows has no such owners and modes. It closes the whole local profile to other users.
        return True
    is_open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return status.st_uid == os.getuid() and not is_open_to_others


def _new_key() -> bytes:
    """Store a new key and return it. If two processes do so at once, one's entry is lost."""
    key = secrets.token_bytes(_KEY_BYTES)
    _write_whole(key_path(), key)
    return key


def _write_whole(path: Path, content: bytes) -> None:
    """Write a file that only this user can open, and that no reader sees half written."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # With the entries' suffix, a draft that is left behind in the cache is pruned in its turn.
    handle, draft = tempfile.mkstemp(_SUFFIX, dir=path.parent)
    with open(handle, "wb") as file:
        file.write(content)
    os.replace(draft, path)


def _prune(folder: Path) -> None:
    """Remove the least recently used entries that are beyond the limit on size."""
    statuses = {path: path.stat() for path in folder.glob(f"*{_SUFFIX}")}
    latest_first = sorted(statuses, key=lambda path: statuses[path].st_mtime_ns, reverse=True)
    total_bytes = 0
    for path in latest_first:
        total_bytes += statuses[path].st_size
        if total_bytes > MOST_BYTES:
            path.unlink(missing_ok=True)

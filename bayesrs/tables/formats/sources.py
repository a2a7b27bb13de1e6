"""This module fetches a file's bytes, unpacks them, and keeps a reading within its limits."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import IO

MOST_BYTES = 200_000_000
MOST_CELLS = 20_000_000
_TOO_LONG = "the input is too long"

# pandas tells compression only by a file's name, and unpacks without a limit, so it cannot serve.
_UNPACKERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}

Source = str | os.PathLike[str] | IO[bytes] | IO[str]
"""A Source is a path, an open file, or "-" for standard input."""


class Allowance:
    """An Allowance is what is left of the limits, which hold for all the files of one reading."""

    def __init__(self) -> None:
        self.bytes = MOST_BYTES
        self.cells = MOST_CELLS

    def require(self, problem: str, *, size: int = 0, cells: int = 0) -> None:
        """Raise an error that starts with `problem`, unless so many bytes and cells are left."""
        if size > self.bytes or cells > self.cells:
            raise ValueError(
                f"{problem}, beyond the limit of {MOST_BYTES // 10**6} MB and {MOST_CELLS:,} cells "
                "in all. Keep only the columns needed, or give each alternative's n, mean and sd"
            )

    def spend(self, problem: str, *, size: int = 0, cells: int = 0) -> None:
        """Do as `require` does, and then take the bytes and cells from what is left."""
        self.require(problem, size=size, cells=cells)
        self.bytes -= size
        self.cells -= cells


def bytes_of(source: Source, allowance: Allowance) -> bytes:
    """Return the whole content of a source, unpacked if it is compressed."""
    if isinstance(source, str) and source == "-":
        source = sys.stdin.buffer
    if isinstance(source, str | os.PathLike):
        size = os.path.getsize(source)
        allowance.require(f"the file has {size / 1e6:,.0f} MB", size=size)
        with open(source, "rb") as file:
            return bytes_of(file, allowance)
    if not hasattr(source, "read"):
        raise TypeError(f"a table must be a path, an open file or a DataFrame, got {source!r:.60}")
    content = _read_all(source, allowance, _TOO_LONG)
    content = _unpacked(content, allowance)
    allowance.spend(_TOO_LONG, size=len(content))
    return content


def _unpacked(content: bytes, allowance: Allowance) -> bytes:
    for opening, unpack in _UNPACKERS.items():
        if content.startswith(opening):
            try:
                file = unpack(io.BytesIO(content))
                content = _read_all(file, allowance, "it unpacks to too much")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed file is damaged: {error}") from None
    return content


def _read_all(
    file: IO[bytes] | IO[str] | io.BufferedIOBase, allowance: Allowance, problem: str
) -> bytes:
    """Read a part at a time, so that too much is refused before it fills the memory."""
    content = io.BytesIO()
    while part := file.read(2**20):
        content.write(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
        allowance.require(problem, size=content.tell())
    return content.getvalue()


@contextlib.contextmanager
def reporting_damage(message: str) -> Iterator[None]:
    """Raise a ValueError with this message for whatever a library raises of a damaged file."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        # A panic in a library that is written in Rust is not an Exception.
        raise ValueError(message) from None

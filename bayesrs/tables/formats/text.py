"""A TextFile turns bytes into text, in the encoding that the user gives or that chardet finds."""

import re
import unicodedata

_UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# A table has too little text to tell a hundred code pages apart, so only the usual ones compete.
_CODE_PAGES = [
    *["cp1252", "cp1250", "cp1254", "mac_roman", "cp850"],
    *["cp1251", "cp1253", "cp1255", "cp1256", "cp874"],
    *["gb18030", "cp932", "cp949", "big5"],
]
_SAMPLE_BYTES = 1_000_000
_WORD = re.compile(rb"[@-\xff]+")
# A lone €, °C or µs is no word, and chardet would take it for a letter of another code page.
# It may follow a no-break space, or touch a bar that parts cells.
_SYMBOL = re.compile(rb"\|?\xa0?[\x80-\xff][A-Za-z]?\|?")
_NOT_TEXT = "this is not a text table or a workbook; if it is text, give --encoding"


class TextFile:
    """A TextFile holds bytes and their encoding.

    Attributes:
        note: The encoding, as the notes on a reading give it.
    """

    def __init__(self, content: bytes, encoding: str | None) -> None:
        self.content = content
        self.encoding = _detected(content) if encoding is None else _checked(encoding)
        self.note = f"{self.encoding} text"
        if encoding is None and self.encoding not in _UNICODE:
            self.note += " (a guess that affects only names; if they look wrong, give --encoding)"

    def opening(self, size: int) -> str:
        """Return the first bytes as text that is good enough to tell the format by."""
        return self.content[:size].decode(self.encoding, "replace").lstrip("\ufeff")

    def decoded(self) -> str:
        """Return the whole text, with plain line ends."""
        try:
            text = self.content.decode(self.encoding)
        except UnicodeError as error:
            byte = getattr(error, "start", 0)
            problem = f"byte {byte} is not {self.encoding}"
            raise ValueError(f"{problem}; give the right --encoding") from None
        if "\0" in text:
            raise ValueError(_NOT_TEXT)
        # Old DOS programs end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").rstrip("\x1a")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if not text or text.isspace():
            raise ValueError("the file is empty")
        # Accents are stored in two ways that look alike, and would split an alternative in two.
        return unicodedata.normalize("NFC", text)


def _checked(encoding: str) -> str:
    try:
        "a".encode(encoding)
        b"".decode(encoding)
    except (LookupError, ValueError):
        raise ValueError(f"--encoding {encoding!r} is not a known encoding") from None
    return encoding


def _detected(content: bytes) -> str:
    import chardet

    found = chardet.detect(
        _sample_of(content),
        include_encodings=_UNICODE + _CODE_PAGES,
        empty_input_encoding="utf-8" if content.isascii() else "cp1252",
        compat_names=False,
    )
    if found["encoding"] is None:
        raise ValueError(_NOT_TEXT)
    return found["encoding"]


def _sample_of(content: bytes) -> bytes:
    """Return the distinct words that chardet should see, or nothing if all of them are ASCII.

    It knows the statistics of prose, which a table's digits and repeated names would drown.
    """
    if b"\0" in content[:400]:
        # UTF-16 shows in the places of its zero bytes, so it must stay in one piece.
        return content[:20_000]
    first = None if content.isascii() else re.search(rb"[\x80-\xff]", content)
    if first is None:
        return b""
    start = max(first.start() - 1000, 0)
    words = dict.fromkeys(_WORD.findall(content[start : start + _SAMPLE_BYTES]))
    sample = b" ".join(word for word in words if not _SYMBOL.fullmatch(word))
    return b"" if sample.isascii() else sample

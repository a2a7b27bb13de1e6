"""From bytes to text."""

import codecs
import re
import unicodedata
import warnings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A table has too little text to tell a hundred code pages apart, so only the usual ones compete.
_LATIN = ["cp1252", "cp1250", "cp1254", "mac_roman", "cp850"]
_OTHERS = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp874"]
_WESTERN = re.compile(r"[À-ÏÑ-Öß-ïñ-öØ-Üø-ü€£¥°µ±²×–—‘’“”«»\xa0]*")
_SAMPLE_BYTES = 20_000
# A stray byte in UTF-8 has most likely been pasted from cp1252.
_STRAY = {0xDC00 + b: bytes([b]).decode("cp1252", "backslashreplace") for b in range(128, 256)}


def _declared(content: bytes, encoding: str | None) -> str | None:
    """The encoding that the user gave, or that the first bytes show."""
    if encoding is not None:
        try:
            "a".encode(encoding), b"".decode(encoding)
        except (LookupError, ValueError):
            raise ValueError(f"--encoding {encoding!r} is not a known encoding") from None
        return encoding
    start = content[:400]
    found = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if found is None and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return found


def opening(content: bytes, encoding: str | None, size: int) -> str:
    """The first bytes as text that is good enough to tell the format by."""
    found = _declared(content, encoding)
    text = content[:size].decode(found or "utf-8", "replace")
    legacy = not found and "\ufffd" in text[:-1]
    return (content[:size].decode("cp1252", "replace") if legacy else text).lstrip("\ufeff")


def decoded(content: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, with plain line ends, and a note on its encoding."""
    found = _declared(content, encoding)
    try:
        text, note = content.decode(found or "utf-8"), f"{found or 'utf-8'} text"
    except UnicodeError as error:
        if found:
            place = getattr(error, "start", 0)
            raise ValueError(f"byte {place} is not {found}; give the right --encoding") from None
        found = _guess(content)
        text = content.decode(found, "surrogateescape" if found == "utf-8" else "backslashreplace")
        text = text.translate(_STRAY) if found == "utf-8" else text
        note = (
            f"{found} text (a guess that affects only names; if they look wrong, give --encoding)"
        )
    if "\0" in text:
        raise ValueError("this is not a text table or a workbook; if it is text, give --encoding")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise ValueError("the file is empty")
    # Accents are stored in two ways that look alike, and would split an alternative in two.
    return unicodedata.normalize("NFC", text), note


def _guess(content: bytes) -> str:
    import chardet

    first = re.search(rb"[\x80-\xff]", content)
    start = max(first.start() - 40, 0) if first else 0
    words = re.findall(rb"[@-\xff]+", content[start : start + 50 * _SAMPLE_BYTES])
    words = [word for word in dict.fromkeys(words) if not word.isascii()]
    sample = b" ".join(words)[:_SAMPLE_BYTES]
    as_utf8 = [letter for letter in sample.decode("utf-8", "replace") if not letter.isascii()]
    stray = as_utf8.count("\ufffd")
    if stray <= min(len(as_utf8) - stray, 2) and _one_script(as_utf8):
        return "utf-8"
    high = bytes(byte for byte in sample if byte > 127)
    letters = len(sample) - len(high) - len(words) + 1
    latin = len(high) <= max(2 * letters, len(words)) and not re.search(rb"[\x80-\xff]{3}", sample)
    if latin and _WESTERN.fullmatch(high.decode("cp1252", "replace")):
        return "cp1252"
    pages = _LATIN if latin else _OTHERS + _LATIN[:3] * (len(high) < 2 * letters)
    # chardet warns where no page fits, and cp1252 is then as good a guess as any.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        ranked = chardet.detect_all(sample, True, include_encodings=pages, compat_names=False)
    names = [name for guess in ranked if (name := guess["encoding"])] or ["cp1252"]
    fitting = (name for name in names if _one_script(list(sample.decode(name, "replace"))))
    return next(fitting, names[0])


def _one_script(letters: list[str]) -> bool:
    """A wrong code page tends to mix alphabets. Japanese mixes its own."""
    scripts = {
        unicodedata.name(letter, "?").split()[0].split("-")[0]
        for letter in letters
        if letter.isalpha() and not letter.isascii()
    }
    return len(scripts) < 2 or scripts <= {"CJK", "HIRAGANA", "KATAKANA", "FULLWIDTH"}

"""These helpers word the reader's notes and messages."""


def plural(noun: str, count: int) -> str:
    """Return "row" for one, and "rows" for any other count."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 row" or "2,000 rows"."""
    return f"{count:,} {plural(noun, count)}"

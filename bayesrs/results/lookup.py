"""Tables by name in which a tuple is one name. pandas would take it as a row and a column."""

from typing import Any

import pandas as pd


class _ByName:
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self._usual = frame, pd.DataFrame.loc.__get__(frame)

    def _row(self, key: Any) -> int | None:
        try:
            row = self._frame.index.get_loc(key) if isinstance(key, tuple) else None
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            return None
        return row if isinstance(row, int) else None

    def __getitem__(self, key: Any) -> Any:
        if (row := self._row(key)) is not None:
            return self._frame.iloc[row]
        if isinstance(key, tuple) and len(key) == 2 and (row := self._row(key[0])) is not None:
            return self._frame.iloc[row].loc[key[1]]
        return self._usual[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._usual[key] = value

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._usual(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)


class TupleNamed(pd.DataFrame):
    @property
    def _constructor(self) -> Any:
        return TupleNamed

    @property
    def loc(self) -> Any:
        return _ByName(self)


def by_name(frame: pd.DataFrame) -> pd.DataFrame:
    return TupleNamed(frame) if any(isinstance(name, tuple) for name in frame.index) else frame

"""Tables by name in which a tuple is one name. pandas would take it as a row and a column."""

import pandas as pd


class _TupleIndexer:
    """It stands in for `DataFrame.loc`, and first tries a tuple as the name of a row."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
        self._pandas_indexer = pd.DataFrame.loc.__get__(frame)

    def _row_named(self, key: object) -> int | None:
        """Return the position of the one row that has this tuple as its name, if there is one."""
        if not isinstance(key, tuple):
            return None
        try:
            row = self._frame.index.get_loc(key)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            return None
        return row if isinstance(row, int) else None

    def __getitem__(self, key: object) -> object:
        row = self._row_named(key)
        if row is not None:
            return self._frame.iloc[row]
        if isinstance(key, tuple) and len(key) == 2:
            name, columns = key
            row = self._row_named(name)
            if row is not None:
                return self._frame.iloc[row].loc[columns]
        return self._pandas_indexer[key]

    # All else is left to pandas, whose own methods call these too.

    def __setitem__(self, key: object, value: object) -> None:
        self._pandas_indexer[key] = value

    def __call__(self, *arguments: object, **options: object) -> object:
        return self._pandas_indexer(*arguments, **options)

    def __getattr__(self, name: str) -> object:
        return getattr(self._pandas_indexer, name)


class TupleNamed(pd.DataFrame):
    """A DataFrame in which `loc[(2, 5)]` is the row of that name."""

    @property
    def _constructor(self) -> type["TupleNamed"]:
        # This is pandas' documented way for slices and copies to keep a subclass.
        return TupleNamed

    @property
    def loc(self) -> _TupleIndexer:
        return _TupleIndexer(self)


def by_name(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table in a form whose rows can be looked up by name, even if that is a tuple."""
    has_tuple_names = any(isinstance(name, tuple) for name in frame.index)
    return TupleNamed(frame) if has_tuple_names else frame

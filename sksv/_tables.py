"""Results as named columns, readable in a terminal and in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from sksv._saving import Public

_MAX_SHOWN = 40


class Table(dict[str, np.ndarray], metaclass=Public):
    """A dict of equally long columns, so ``pandas.DataFrame(table)`` takes it.

    Parameters
    ----------
    columns : dict of array-like
        The columns by name.
    title : str, optional
        Text printed above the columns.
    notes : list of str, optional
        Lines printed below them.
    **attrs
        Results that are not columns. They are in ``attrs``, as on a DataFrame, and are also
        attributes.
    """

    def __init__(
        self, columns: Mapping[str, Any], title: str = "", notes: Sequence[str] = (), **attrs: Any
    ) -> None:
        super().__init__({name: np.asarray(column) for name, column in columns.items()})
        self.title, self.notes, self.attrs = title, list(notes), attrs

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["attrs"][name]
        except KeyError:
            raise AttributeError(f"No attribute {name!r}. The columns are {list(self)}.") from None

    def __repr__(self) -> str:
        columns = [
            [(str.ljust if text else str.rjust)(cell, max(map(len, cells))) for cell in cells]
            for cells, text in self._cells()
        ]
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        return "\n".join(
            filter(None, [_printable(self.title), *lines, *map(_printable, self.notes)])
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        head, *body = zip(*(cells for cells, _ in self._cells()), strict=True)
        rows = [_html_row("th", head), *(_html_row("td", row) for row in body)]
        title = f"<p><strong>{escape(self.title)}</strong></p>" if self.title else ""
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        # These classes keep a notebook from reading dollar signs as mathematics.
        table = f"<table>{''.join(rows)}</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{notes}</div>'

    def _cells(self) -> list[tuple[list[str], bool]]:
        """Return each column as text, with its header, and whether it is aligned left."""
        out = []
        for name, column in self.items():
            long = len(column) > _MAX_SHOWN
            shown = [*column[:5], "...", *column[-5:]] if long else column
            out.append(([name, *map(_format, shown)], column.dtype.kind in "UO"))
        return out


def _format(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if abs(value) >= 1000 else f"{value:.4g}"
    return _printable(str(value))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def from_rows(rows: Sequence[Mapping[str, Any]], **extras: Any) -> Table:
    """Build a table from one dict for each row."""
    return Table({name: [row[name] for row in rows] for name in rows[0]}, **extras)


def table_or_frame(table: Table, index: Any) -> Any:
    """Give a DataFrame where the input had a pandas index."""
    if index is None:
        return table
    import pandas as pd

    frame = pd.DataFrame(dict(table), index=index)
    frame.attrs.update(table.attrs)
    return frame

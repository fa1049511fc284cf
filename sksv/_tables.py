"""Results as named columns, readable in a terminal and in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from sksv._saving.names import Public

_MAX_SHOWN, _WIDTH = 40, 80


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
        # A wide table goes on below, with its first column again.
        panels = [columns[:1]]
        for column in columns[1:]:
            if (
                len(panels[-1]) > 1
                and sum(len(x[0]) + 2 for x in panels[-1]) + len(column[0]) > _WIDTH
            ):
                panels.append(columns[:1])
            panels[-1].append(column)
        texts = [
            "\n".join("  ".join(row).rstrip() for row in zip(*panel, strict=True))
            for panel in panels
        ]
        lines = ["\n\n".join(texts)]
        return "\n".join(
            filter(None, [_printable(self.title), *lines, *map(_printable, self.notes)])
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        columns, texts = zip(*self._cells(), strict=True)
        head, *body = zip(*columns, strict=True)
        # With a thead and a tbody, a notebook styles the table in its own theme.
        rows = [
            "<thead>",
            _html_row("th", head, texts),
            "</thead><tbody>",
            *(_html_row("td", row, texts) for row in body),
            "</tbody>",
        ]
        title = f"<p><strong>{escape(self.title)}</strong></p>" if self.title else ""
        notes = f"<p>{'<br>'.join(map(escape, self.notes))}</p>" if self.notes else ""
        # These classes keep a notebook from reading dollar signs as mathematics.
        table = f"<table style='margin-left:0'>{''.join(rows)}</table>"
        table = f"<div style='overflow-x:auto'>{table}</div>"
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
        return f"{value:.2f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"
    if isinstance(value, np.ndarray):
        return " ".join(map(_format, value[:4])) + " ..." * (len(value) > 4)
    return _printable(str(value))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _html_row(tag: str, cells: Sequence[str], texts: Sequence[bool]) -> str:
    styles = (f"text-align:{'left' if text else 'right'};white-space:nowrap" for text in texts)
    pairs = zip(cells, styles, strict=True)
    return (
        "<tr>"
        + "".join(f"<{tag} style='{style}'>{escape(cell)}</{tag}>" for cell, style in pairs)
        + "</tr>"
    )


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

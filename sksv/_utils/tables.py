"""``Table``: results as named columns, readable in a terminal and in a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from sksv._utils.optional import require
from sksv._utils.saving import PickledByPublicName
from sksv._utils.typing import DataFrame

_MAX_ROWS = 40  # a longer table shows only its ends
_LINE_WIDTH = 80
_GAP = "  "  # between columns


class Table(dict[str, np.ndarray], metaclass=PickledByPublicName):
    """A dict of equally long columns that prints as a table.

    Parameters
    ----------
    columns : dict of array-like
        The columns by name. Read one as ``table["name"]``, or as ``table.name`` unless ``attrs``
        has that name too.
    title : str, optional
        Text printed above the columns.
    notes : list of str, optional
        Lines printed below them.
    **attrs
        Results that are not columns. Read one as ``table.name`` or ``table.attrs["name"]``.
    """

    def __init__(
        self, columns: Mapping[str, Any], title: str = "", notes: Sequence[str] = (), **attrs: Any
    ) -> None:
        super().__init__({name: np.asarray(column) for name, column in columns.items()})
        self.title = title
        self.notes = list(notes)
        self.attrs = attrs

    def to_frame(self) -> DataFrame:
        """Convert the table to a pandas DataFrame, as for ``to_latex`` or ``to_csv``.

        Returns
        -------
        DataFrame
            A first column of names, such as ``model``, becomes the index. ``attrs`` has the
            table's numbers, dates and text. It leaves out any models, arrays and other tables,
            which pandas would copy and compare in every operation.
        """
        pd = require("pandas", "to_frame")
        columns = dict(self)
        index = None
        first = next(iter(columns), None)
        if first is not None and columns[first].dtype.kind in "UO":
            index = pd.Index(columns.pop(first).tolist(), name=first, tupleize_cols=False)
        frame = pd.DataFrame(columns, index)
        frame.attrs = {name: value for name, value in self.attrs.items() if _is_plain(value)}
        return frame

    def __getattr__(self, name: str) -> Any:
        for source in (self.__dict__.get("attrs", {}), self):
            if name in source:
                return source[name]
        raise AttributeError(f"No attribute {name!r}. The columns are {list(self)}.")

    def __repr__(self) -> str:
        columns = [_padded(cells, is_text) for cells, is_text in self._cells()]
        body = "\n\n".join(_panel_text(panel) for panel in _panels(columns))
        parts = [_printable(self.title), body, *map(_printable, self.notes)]
        return "\n".join(part for part in parts if part)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        columns, are_text = zip(*self._cells(), strict=True)
        head, *body = zip(*columns, strict=True)
        # With a thead and a tbody, a notebook styles the table in its own theme.
        rows = [
            "<thead>",
            _html_row("th", head, are_text),
            "</thead><tbody>",
            *(_html_row("td", row, are_text) for row in body),
            "</tbody>",
        ]
        title = f"<p><strong>{escape(self.title)}</strong></p>" if self.title else ""
        notes = f"<p>{'<br>'.join(map(escape, self.notes))}</p>" if self.notes else ""
        table = f"<table style='margin-left:0'>{''.join(rows)}</table>"
        table = f"<div style='overflow-x:auto'>{table}</div>"
        # These classes keep a notebook from reading dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{notes}</div>'

    def _cells(self) -> list[tuple[list[str], bool]]:
        """Return for each column its header and cells as text, and whether it is aligned left."""
        out = []
        for name, column in self.items():
            shown = [*column[:5], "...", *column[-5:]] if len(column) > _MAX_ROWS else column
            cells = [name, *map(_format, shown)]
            out.append((cells, column.dtype.kind in "UO"))
        return out


def _is_plain(value: Any) -> bool:
    """Return whether a value is None, a scalar, or a dict, list or tuple of only such values."""
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return value is None or np.isscalar(value)


def _padded(cells: list[str], is_text: bool) -> list[str]:
    width = max(map(len, cells))
    return [cell.ljust(width) if is_text else cell.rjust(width) for cell in cells]


def _panels(columns: list[list[str]]) -> list[list[list[str]]]:
    """Split columns of padded text into groups that fit a line. Each repeats the first column."""
    panels = [columns[:1]]
    for column in columns[1:]:
        panel = panels[-1]
        used = sum(len(cells[0]) + len(_GAP) for cells in panel)
        if len(panel) > 1 and used + len(column[0]) > _LINE_WIDTH:
            panels.append([columns[0], column])
        else:
            panel.append(column)
    return panels


def _panel_text(panel: list[list[str]]) -> str:
    rows = zip(*panel, strict=True)
    return "\n".join(_GAP.join(row).rstrip() for row in rows)


def _format(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"
    if isinstance(value, np.ndarray):
        start = " ".join(map(_format, value[:4]))
        return f"{start} ..." if len(value) > 4 else start
    return _printable(str(value))


def _printable(text: str) -> str:
    """Return text with unprintable characters, such as newlines, escaped."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _html_row(tag: str, cells: Sequence[str], are_text: Sequence[bool]) -> str:
    html = ""
    for cell, is_text in zip(cells, are_text, strict=True):
        side = "left" if is_text else "right"
        html += f"<{tag} style='text-align:{side};white-space:nowrap'>{escape(cell)}</{tag}>"
    return f"<tr>{html}</tr>"


def from_rows(rows: Sequence[Mapping[str, Any]], **extras: Any) -> Table:
    """Return a table from one dict for each row. ``extras`` are its title, notes and attrs."""
    return Table({name: [row[name] for row in rows] for name in rows[0]}, **extras)


def table_or_frame(table: Table, index: Any) -> Any:
    """Return the table as a DataFrame with this pandas index, or unchanged if the index is None."""
    if index is None:
        return table
    import pandas as pd

    frame = pd.DataFrame(dict(table), index=index)
    frame.attrs.update(table.attrs)
    return frame

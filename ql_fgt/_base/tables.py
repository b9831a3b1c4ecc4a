"""Results shown as tables: aligned text in a terminal, and HTML in a notebook."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

_NAMES_IN_A_NOTE = 4
# A book's table must not bury the rest of a notebook.
_SCROLLING = "max-height: 30em; width: fit-content; max-width: 100%; overflow: auto; margin-bottom: 1em"


class Table(NamedTuple):
    """A table's columns by name, with optional format specs by column. A value of None is shown as a blank."""

    columns: Mapping[str, Iterable[Any]]
    formats: Mapping[str, str] | None = None


class Tabular:
    """A base class for results that print as the tables and lines of text that `_sections` returns."""

    def _sections(self) -> list[Table | str]:
        """Return the tables and the lines of text to show, in order."""
        raise NotImplementedError

    def __str__(self) -> str:
        text, after_table = "", False
        for section in self._sections():
            shown = format_table(*section) if isinstance(section, Table) else section
            text += ("\n\n" if after_table else "\n") + shown if text else shown
            after_table = isinstance(section, Table)
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        """Return the sections as HTML, which a notebook shows in place of the text."""
        return "\n".join(
            _html_table(section) if isinstance(section, Table) else f"<p>{escape(section)}</p>"
            for section in self._sections()
        )


def format_table(columns: Mapping[str, Iterable[Any]], formats: Mapping[str, str] | None = None) -> str:
    """Return the columns as aligned text, under their names."""
    texts = []
    for cells, is_text in _cells(Table(columns, formats)):
        width = max(map(len, cells))
        texts.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*texts, strict=True))


def price_format(prices: Iterable[float | None], decimals: int) -> str:
    """Return a format spec with this many decimals for prices under 10, and one fewer for each further digit.

    There are always at least two decimals.
    """
    largest = max((abs(price) for price in prices if price and math.isfinite(price)), default=1.0)
    return f".{max(decimals - int(math.log10(max(largest, 1.0))), 2)}f"


def some_of(names: Sequence[object]) -> str:
    """Return the first few names and a count of the rest, for a message that must fit on one line."""
    more = len(names) - _NAMES_IN_A_NOTE
    return ", ".join(map(str, names[:_NAMES_IN_A_NOTE])) + (f" and {more} more" if more > 0 else "")


def _html_table(table: Table) -> str:
    """Return a table as HTML, inside a box that scrolls."""
    columns = []
    for (name, *cells), is_text in _cells(table):
        # Notebooks align cells to the right by default.
        style = ' style="text-align: left"' if is_text else ""
        columns.append(
            [f"<th{style}>{escape(name)}</th>", *(f"<td{style}>{escape(cell)}</td>" for cell in cells)]
        )
    head, *body = (f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return (
        f'<div style="{_SCROLLING}"><table><thead>{head}</thead><tbody>{"".join(body)}</tbody></table></div>'
    )


def _cells(table: Table) -> Iterable[tuple[list[str], bool]]:
    """Yield each column as its name followed by its formatted values, with whether it holds text."""
    for name, column in table.columns.items():
        values, spec = list(column), (table.formats or {}).get(name)
        is_text = any(isinstance(value, str) for value in values)
        yield [name, *(_format_cell(value, spec) for value in values)], is_text


def _format_cell(value: Any, spec: str | None) -> str:
    """Return a value as text: blank for None, and in a default format for a float that has no `spec`."""
    if value is None:
        return ""
    if spec is None and isinstance(value, float):
        # Large amounts are written out, without an exponent.
        spec = ".0f" if 1e5 <= abs(value) < 1e15 else ".6g"
    return format(value, spec or "")

"""Columns printed as a text table."""

from collections.abc import Iterable, Mapping
from typing import Any


def format_table(columns: Mapping[str, Iterable[Any]], formats: Mapping[str, str] | None = None) -> str:
    """Aligned columns under their names. `formats` holds format specs by column; None prints as a blank."""
    texts = []
    for name, column in columns.items():
        values, spec = list(column), (formats or {}).get(name)
        cells = [name, *(_format_cell(value, spec) for value in values)]
        align = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
        width = max(map(len, cells))
        texts.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*texts, strict=True))


def _format_cell(value: Any, spec: str | None) -> str:
    if value is None:
        return ""
    return format(value, spec or (".6g" if isinstance(value, float) else ""))

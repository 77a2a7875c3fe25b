"""CSV as people save it. A bad cell spoils its own column only."""

import contextlib
import itertools
import unicodedata
from typing import NamedTuple

import numpy as np

from saddlepoint.errors import quote
from saddlepoint.formats.cells import Notation
from saddlepoint.formats.table_layout import Layout, Row, find_layout, rows, sample
from saddlepoint.formats.text import check_size, lines, refusal
from saddlepoint.typing import Floats

_CELLS_AT_ONCE = 200_000
_MOST_COLUMNS = 1_000_000
_TOTALS = ("total", "totals", "sum", "grand total")


class Table(NamedTuple):
    values: Floats
    names: list[str] | None
    faults: dict[int, tuple[int, str]]  # by column: the row and the fault of its first bad cell


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def from_csv(
    text: str,
    notes: list[str],
    *,
    delimiter: str | None,
    decimal: str | None,
    header_row: int | None,
    max_bytes: int | None,
) -> Table:
    if (longest := max(map(len, itertools.islice(lines(text), 100)))) > 32 * _MOST_COLUMNS:
        raise refusal(f"a line of {longest} characters is too long for a table; upload .npy instead")
    layout = find_layout(text, delimiter, decimal, header_row)
    first = sample(text, layout.delimiter, layout.start, most=2000)
    width = len(layout.header.cells if layout.header else first[0].cells)
    if width > _MOST_COLUMNS:
        raise refusal(f"the table has {width} columns, over the limit of {_MOST_COLUMNS}; upload .npy instead")
    names = [clean_name(cell) for cell in layout.header.cells] if layout.header else None
    notation = Notation.of((cell for row in first for cell in row.cells), layout.delimiter, decimal)
    if notation.plain_point and (values := _all_numbers(text, layout, width)) is not None:
        table = Table(values, names, {})
    else:
        table = _cell_by_cell(text, layout, notation, names, width, max_bytes, notes)
    if header_row is None:
        notes += _doubts(text, layout, table, first[0])
    return table


def _all_numbers(text: str, layout: Layout, width: int) -> Floats | None:
    """The quick way, for a table with nothing else in it."""
    with contextlib.suppress(ValueError):
        delimiter = layout.delimiter.strip(" ") or None
        values = np.loadtxt(lines(text), delimiter=delimiter, skiprows=layout.start - 1, comments=None, ndmin=2)
        if values.shape[1] == width and not np.isnan(values).any():
            return values
    return None


def _cell_by_cell(
    text: str,
    layout: Layout,
    notation: Notation,
    names: list[str] | None,
    width: int,
    max_bytes: int | None,
    notes: list[str],
) -> Table:
    source = rows(text, layout.delimiter, layout.start)
    blocks: list[Floats] = []
    faults: dict[int, tuple[int, str]] = {}
    blank = {j for j in range(width) if not (names and names[j])}
    count = 0
    while block := list(itertools.islice(source, max(_CELLS_AT_ONCE // width, 1))):
        count += len(block)
        check_size(2 * count * width, max_bytes and max(max_bytes, 2 * len(text)))  # short rows are padded
        values = np.full((len(block), width), np.nan)
        for j, cells in enumerate(zip(*(_fitted(row, width) for row in block), strict=True)):
            if j in blank and "".join(cells).strip():
                blank.remove(j)
            if j not in faults:
                values[:, j], fault = notation.column(cells)
                if fault:
                    faults[j] = (block[fault[0]].line, fault[1])
        blocks.append(values)
        last = block[-1]
    if last.cells[0].strip(" :").lower() in _TOTALS:
        notes.append(f"row {last.line} looks like a total, but is read as data; delete it if it is one")
    filled = [j for j in range(width) if j not in blank] or [0]
    low, high = filled[0], filled[-1] + 1  # empty margins are not columns
    faults = {j - low: fault for j, fault in faults.items() if low <= j < high}
    return Table(np.concatenate([values[:, low:high] for values in blocks]), names and names[low:high], faults)


def _fitted(row: Row, width: int) -> list[str]:
    if len(row.cells) == width:
        return row.cells
    if extra := next((cell for cell in row.cells[width:] if cell.strip()), None):
        raise refusal(
            f"row {row.line} has {len(row.cells)} cells but the table has {width} columns: {quote(extra)} is extra"
        )
    return row.cells[:width] + [""] * (width - len(row.cells))


def _doubts(text: str, layout: Layout, table: Table, first: Row) -> list[str]:
    """What was assumed about the header."""
    found = []
    top = layout.header or first
    if any(row.line < top.line for row in sample(text, layout.delimiter, most=1)):
        found.append(f"the table starts at row {top.line}, and what is above is skipped; header_row says otherwise")
    if table.names and not table.names[0] and 0 not in table.faults:
        found.append("the first column has no name and may only number the rows; choose the columns to use")
    counted = [int(word) for cell in first.cells[1:] if (word := cell.strip()).isdecimal() and len(word) < 9]
    if not layout.header and len(counted) == len(first.cells) - 1 > 1 and (np.diff(counted) == 1).all():
        found.append(f"row {first.line} is read as data; if it is a header, upload with header_row={first.line}")
    return found

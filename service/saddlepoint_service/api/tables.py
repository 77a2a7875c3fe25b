"""Results and histories as CSV and npz. They follow the shape of the tree, so a new kind needs no code here."""

import csv
import io
import math
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from saddlepoint.result import COMMON_FIELDS
from saddlepoint_service.api.models import HistoryRow

NAMED_BY = {"x": "variable_names", "z": "variable_names", "y": "row_names"}
"""The field of a problem, if it has one, that names the entries of a result's vector."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def _is_named_numbers(path: str, value: Any) -> bool:
    """Such as an nlp's variables, whose keys are users' text and so must not become field names."""
    if not isinstance(value, dict) or path in COMMON_FIELDS:
        return False
    return all(entry is None or isinstance(entry, int | float) for entry in value.values())


def _leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted path, such as `certificate.y` or `path.3.x`."""
    for name, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        path = f"{prefix}{name}"
        is_branch = isinstance(value, list) and any(isinstance(entry, dict | np.ndarray) for entry in value)
        if is_branch or (isinstance(value, dict) and not _is_named_numbers(path, value)):
            yield from _leaves(value, f"{path}.")
        elif value is not None:
            yield path, value.toarray() if sp.issparse(value) else value


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that looks like a formula; the apostrophe keeps it text."""
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _entries(value: Any, names: Sequence[str] | None = None) -> Iterator[tuple[Any, Any, Any, Any]]:
    """Row, column, name and value. The axes after the first are counted together, row by row."""
    if isinstance(value, dict):
        yield from ((i, None, name, entry) for i, (name, entry) in enumerate(value.items()))
        return
    array = value if isinstance(value, np.ndarray) else np.array(value, dtype=object)
    if array.ndim == 0:
        yield None, None, None, array.item()
    elif array.ndim == 1:
        names = names if names and len(names) == len(array) else None
        yield from ((i, None, names[i] if names else None, entry) for i, entry in enumerate(array.tolist()))
    else:
        for i, row in enumerate(array):
            yield from ((i, j, None, entry) for j, entry in enumerate(row.ravel().tolist()))


def _write_csv(file: IO[bytes], rows: Iterable[Iterable[Any]]) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    text.detach()


def result_csv(file: IO[bytes], result: dict[str, Any], problem: Mapping[str, Any]) -> None:
    def rows() -> Iterator[Iterable[Any]]:
        yield "field", "row", "column", "name", "value"
        for path, value in _leaves(result):
            names = problem.get(NAMED_BY.get(path.removeprefix("certificate."), ""))
            yield from ((path, *entry) for entry in _entries(value, names))

    _write_csv(file, rows())


def result_npz(file: IO[bytes], result: dict[str, Any]) -> None:
    with zipfile.ZipFile(file, "w") as archive:

        def add(name: str, value: Any) -> None:
            array = np.asarray(value)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array.astype(float) if array.dtype == object else array, allow_pickle=False)

        for path, value in _leaves(result):
            if isinstance(value, dict):
                add(f"{path}.names", np.array(list(value), dtype=str))
            add(path, list(value.values()) if isinstance(value, dict) else value)


def history_csv(file: IO[bytes], history: Iterable[dict[str, Any]]) -> None:
    """A recorded vector takes a column for each entry. Methods may record different ones, and leave gaps."""
    columns = dict.fromkeys(HistoryRow.model_fields)
    rows = []
    for row in history:
        cells = {}
        for path, value in _leaves(row):
            for i, j, name, entry in _entries(value):
                cells[path + "".join(f"[{k}]" for k in (i if name is None else name, j) if k is not None)] = entry
        columns.update(dict.fromkeys(cells))
        rows.append(cells)
    _write_csv(file, [columns, *(map(cells.get, columns) for cells in rows)])

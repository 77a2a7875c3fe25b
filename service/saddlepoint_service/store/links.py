"""A job's problem links to the uploads that it uses, so that an upload is stored once however many jobs use it.

A link is a leaf of the problem's blob. The store keeps an upload's data until no job links to it.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from saddlepoint import arrays
from saddlepoint.errors import InvalidProblem
from saddlepoint.formats.selection import Upload
from saddlepoint_service.store.codec import Leaf
from saddlepoint_service.store.records import ACCEPTED

_LEAST_BYTES = 2048  # a smaller copy costs about as much as the job's record, and spares the worker the upload


class Source(NamedTuple):
    """Some columns of an upload."""

    array: str
    stored_bytes: int
    columns: list[str | int] | None
    observed: bool

    def values(self, upload: Upload) -> Any:
        return upload.observed(self.columns) if self.observed else upload.select(self.columns)


class Linker:
    """Finds the arrays of a checked problem that its uploads give exactly. Any that checking has changed is copied."""

    def __init__(self) -> None:
        self.linked: dict[str, int] = {}  # the uploads, with their sizes
        self._offered: list[tuple[Source, Any]] = []

    def offer(self, source: Source, values: Any) -> None:
        self._offered.append((source, values))

    def forget_offers(self) -> None:
        self._offered.clear()

    def as_given(self, array: str, columns: list[str | int] | None) -> Any:
        """A sparse matrix that has been offered, in the form in which it links."""
        offers = (values for source, values in self._offered if (source.array, source.columns) == (array, columns))
        return _sparse(next(offers))

    def link(self, value: Any) -> Leaf | None:
        is_dense = isinstance(value, np.ndarray)
        size = value.nbytes if is_dense else value.data.nbytes + value.indices.nbytes + value.indptr.nbytes
        if size < _LEAST_BYTES or not (is_dense or value.format == "csc"):
            return None
        for k, (source, values) in enumerate(self._offered):
            leaf = {"link": list(source), "shape": list(map(int, value.shape)), "is_dense": is_dense, "bytes": size}
            with contextlib.suppress(InvalidProblem):
                if math.prod(values.shape) == math.prod(value.shape) and _are_equal(_in_form(values, leaf), value):
                    self.linked[source.array] = source.stored_bytes
                    del self._offered[k]
                    return leaf
        return None


def follower(read: Callable[[str, int], dict[str, Any]]) -> Callable[[Leaf], Any]:
    """A function from a link to its array. `read` takes an upload's id and size."""
    upload = functools.lru_cache(maxsize=2)(lambda id, size: Upload.from_tree(read(id, size)))

    def follow(leaf: Leaf) -> Any:
        source = Source(*leaf["link"])
        return _in_form(source.values(upload(source.array, source.stored_bytes)), leaf)

    return follow


def _in_form(values: Any, leaf: Leaf) -> Any:
    if leaf["is_dense"]:
        return (values.toarray() if sp.issparse(values) else values).reshape(leaf["shape"])
    return _sparse(values)


def _sparse(values: Any) -> Any:
    return arrays.as_csc(arrays.matrix(values, ACCEPTED))


def _are_equal(first: Any, second: Any) -> bool:
    if first.shape != second.shape or first.dtype != second.dtype:
        return False
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second)
    return all(np.array_equal(getattr(first, part), getattr(second, part)) for part in ("indptr", "indices", "data"))

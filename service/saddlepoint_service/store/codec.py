"""Trees of dicts, lists, scalars, arrays and sparse matrices as bytes. Nothing is pickled.

Format 1: "SDPT", the format and the header's length (little-endian, 4 and 8 bytes), a JSON header, then each
array's raw bytes, all padded to 64. The header holds the tree with null for each array, and the arrays' paths,
types, shapes and offsets, so a reader can fetch one branch of a large tree alone.
Format 2: a leaf may instead link to an upload; see links.py.
"""

import json
import math
import struct
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from saddlepoint.arrays import csc_of
from saddlepoint_service.store.records import CHUNK_BYTES, check_format

Pieces: TypeAlias = "list[bytes | memoryview | Spool]"
Path = tuple[str | int, ...]
Leaf: TypeAlias = dict[str, Any]

_MAGIC = b"SDPT"
_FORMAT = 1  # the oldest that describes a blob, so that an older API reads the results of a newer worker
_FORMAT_WITH_LINKS = 2
_PREAMBLE = struct.Struct("<4sIQ")
_ALIGNMENT = 64
_MOST_COPIED_BYTES = 1024  # a copy of these is quicker than a view
_SCALARS = {str, int, float, bool, type(None)}
_compact = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode  # orjson would lose NaN and infinity


class _Encoder:
    def __init__(self) -> None:
        self.link: Callable[[Any], Leaf | None] = lambda _: None
        self.leaves: list[Leaf] = []
        self.pieces: Pieces = []
        self._offset = 0

    def strip(self, value: Any, path: tuple[str | int, ...]) -> Any:
        if type(value) in _SCALARS:
            return value
        if isinstance(value, dict):
            return {
                name: entry if type(entry) in _SCALARS else self.strip(entry, (*path, name))
                for name, entry in value.items()
            }
        if isinstance(value, list | tuple):
            plain = set(map(type, value)) <= _SCALARS
            return value if plain else [self.strip(entry, (*path, i)) for i, entry in enumerate(value)]
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.kind not in "fiub"):
            return value.tolist()
        if (isinstance(value, np.ndarray) or sp.issparse(value)) and (link := self.link(value)):
            self.leaves.append({"path": path, **link})
        elif isinstance(value, np.ndarray):
            self.leaves.append({"path": path, "dense": self._add(value)})
        elif sp.issparse(value):
            M = value if value.format in ("csc", "csr") else value.tocsc()
            parts = [self._add(part) for part in (M.data, M.indices, M.indptr)]
            self.leaves.append({"path": path, M.format: parts, "shape": [int(side) for side in M.shape]})
        else:
            raise TypeError(f"a {type(value).__name__} cannot be stored")
        return None

    def _add(self, array: np.ndarray) -> list[Any]:
        order: Any = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
        entry = [array.dtype.str, array.shape, order, self._offset]
        padding = -array.nbytes % _ALIGNMENT
        data = array.tobytes(order) if array.nbytes <= _MOST_COPIED_BYTES else array.ravel(order).view(np.uint8).data
        self.pieces += [data, bytes(padding)]
        self._offset += array.nbytes + padding
        return entry


class Spool(_Encoder):
    """Takes branches of a tree ahead of the rest, and keeps their arrays in a file, which it empties first."""

    def __init__(self, file: IO[bytes], link: Callable[[Any], Leaf | None]) -> None:
        super().__init__()
        self.link = link
        self._file = file
        self._size = 0
        file.seek(0)
        file.truncate()

    def set_aside(self, path: Path, branch: Any) -> Any:
        """Returns what stands for the branch in the tree that `encode` is given."""
        outline = self.strip(branch, path)
        self._size += sum(map(self._file.write, blocks(self.pieces)))
        self.pieces = []
        return outline

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[bytes]:
        self._file.seek(0)
        return iter(lambda: self._file.read(CHUNK_BYTES), b"")


def blocks(pieces: Pieces) -> Iterator[bytes | memoryview]:
    for piece in pieces:
        yield from piece if isinstance(piece, Spool) else (piece,)


def encode(tree: dict[str, Any], spool: Spool | None = None) -> Pieces:
    """Pieces to be written one after another. They share the memory of large arrays."""
    encoder = _Encoder() if spool is None else spool
    header = _compact({"tree": encoder.strip(tree, ()), "leaves": encoder.leaves}).encode()
    header += b" " * (-(_PREAMBLE.size + len(header)) % _ALIGNMENT)
    version = _FORMAT_WITH_LINKS if any("link" in leaf for leaf in encoder.leaves) else _FORMAT
    return [_PREAMBLE.pack(_MAGIC, version, len(header)), header, *([spool] if spool else []), *encoder.pieces]


def header_bytes(start: bytes | bytearray) -> int:
    """Where the arrays begin, from a blob's first bytes."""
    magic, version, length = _PREAMBLE.unpack_from(start)
    if magic != _MAGIC:
        raise ValueError("the stored data are damaged")
    check_format(version)
    return int(_PREAMBLE.size + length)


def header_of(data: bytes | bytearray) -> dict[str, Any]:
    return dict(json.loads(data[_PREAMBLE.size : header_bytes(data)]))


def outline(data: bytes | bytearray) -> dict[str, Any]:
    """The tree with None for each array. It needs the header alone."""
    return dict(header_of(data)["tree"])


def _no_links(_: Leaf) -> Any:
    raise ValueError("the stored data link to an upload")


def decode(data: bytes | bytearray, follow: Callable[[Leaf], Any] = _no_links) -> dict[str, Any]:
    """The arrays are writable, and share the memory of a bytearray."""
    buffer = data if isinstance(data, bytearray) else bytearray(data)
    start = header_bytes(buffer)
    header = json.loads(buffer[_PREAMBLE.size : start])

    def array(dtype: str, shape: list[int], order: Any, offset: int) -> np.ndarray:
        return np.frombuffer(buffer, dtype, math.prod(shape), start + offset).reshape(shape, order=order)

    return fill(header["tree"], header["leaves"], array, follow)


def fill(
    tree: dict[str, Any], leaves: list[Leaf], array: Callable[..., np.ndarray], follow: Callable[[Leaf], Any]
) -> dict[str, Any]:
    """Puts arrays into an outline. `array` gives one from its type, shape, order and offset, and `follow` a link's."""
    for leaf in leaves:
        *branches, last = leaf["path"]
        parent = tree
        for branch in branches:
            parent = parent[branch]
        if "link" in leaf:
            parent[last] = follow(leaf)
        elif "dense" in leaf:
            parent[last] = array(*leaf["dense"])
        elif "csc" in leaf:
            values, rows, starts = (array(*part) for part in leaf["csc"])
            parent[last] = csc_of(values, rows, starts, tuple(leaf["shape"]))
        else:
            parent[last] = sp.csr_matrix(tuple(array(*part) for part in leaf["csr"]), shape=leaf["shape"])
    return tree

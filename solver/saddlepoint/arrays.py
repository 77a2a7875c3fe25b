"""Vectors, bounds and matrices as users send them, checked before any compiled code sees them.

The validation context may hold `max_dimension`, the longest side that a sparse matrix may declare, and `arrays`,
a function from an `{"array": id, ...}` reference, and whether gaps are allowed, to the uploaded data. `was_checked`
says that the fields are those of `to_tree`, so that their entries need no second look.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias, TypeGuard

import numpy as np
import scipy.sparse as sp
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from saddlepoint.errors import InvalidProblem, quote, suggest
from saddlepoint.typing import Floats, Ints

NO_BOUND = 1e20
MAX_DIMENSION = 100_000_000
_INFINITE_WORDS = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
_SCALARS = (type(None), str, int, float, np.number)
_FLOAT = np.dtype(np.float64)
_INDEX = np.dtype(np.int32)
_BLANK = vars(sp.csc_matrix((1, 1)))
_TRIPLET_FIELDS = ("shape", "rows", "cols", "values")
_COMPRESSED_FIELDS = ("shape", "format", "indptr", "indices", "values")

Context: TypeAlias = Mapping[str, Any] | None


def _number(value: Any, bound: bool) -> float:
    if isinstance(value, int | float | np.integer | np.floating | np.bool_):
        try:
            return float(value)
        except OverflowError:
            return np.inf
    if bound and (value is None or (isinstance(value, str) and value.lower() in _INFINITE_WORDS)):
        return np.inf
    raise InvalidProblem.at(detail=f"must be a number{' or null' if bound else ''}, not {quote(value)}")


def _is_fit(value: Any) -> TypeGuard[Floats]:
    return type(value) is np.ndarray and value.dtype == _FLOAT and value.flags.behaved and value.flags.forc


def as_floats(value: Any, bound: bool = False) -> Floats:
    """A flat list or an array as writable floats; booleans are 1 and 0. An array that is fit already is not copied."""
    if _is_fit(value):
        return value
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {float, int, bool}:
            with contextlib.suppress(OverflowError):
                return np.array(value, dtype=np.float64)
        numbers = np.empty(len(value))
        for i, entry in enumerate(value):
            try:
                numbers[i] = _number(entry, bound)
            except InvalidProblem as error:
                raise error.under(i) from None
        return numbers
    if type(value) is not np.ndarray:
        if not hasattr(value, "__array__"):
            raise InvalidProblem.at(detail=f"must be a list of numbers, not {quote(value)}")
        if np.ma.is_masked(value):
            raise InvalidProblem.at(detail="has masked entries; fill them in first")
        return as_floats(np.asarray(value), bound)
    if value.dtype.kind == "O" and value.ndim == 1:
        return as_floats(value.tolist(), bound)
    if value.dtype.kind not in "fiub":
        raise InvalidProblem.at(detail=f"must hold real numbers, not {value.dtype}")
    return np.array(value, dtype=np.float64, order="C")


def all_finite(values: Floats) -> Floats:
    finite = np.isfinite(values)
    if np.count_nonzero(finite) != values.size:
        place = np.argwhere(~finite)[0].tolist()
        raise InvalidProblem.at(*place, detail=f"must be finite, not {values[tuple(place)]}")
    return values


def uploaded(value: Any, context: Context, *, observed: bool = False) -> Any:
    """The data that a reference stands for. With `observed` they may have gaps, and come as a sparse matrix."""
    if not (isinstance(value, dict) and "array" in value):
        return value
    if not context or "arrays" not in context:
        raise InvalidProblem.at("array", detail="refers to an upload, which only a service has; pass the array itself")
    return context["arrays"](value, observed)


def _flat(values: Floats) -> Floats:
    if values.ndim == 2 and 1 in values.shape:
        return values.ravel()
    if values.ndim != 1:
        raise InvalidProblem.at(detail=f"must be a vector, but has shape {list(values.shape)}")
    return values


def vector(value: Any, context: Context = None) -> Floats:
    value = uploaded(value, context)
    if type(value) is not np.ndarray and sp.issparse(value) and 1 in value.shape:
        value = matrix(value, context).toarray()
    return all_finite(_flat(as_floats(value)))


def bounds(value: Any, missing: float, context: Context = None) -> Floats:
    """Bounds with `missing` wherever there is none. One number comes back as an array of no dimensions."""
    value = uploaded(value, context)
    if isinstance(value, _SCALARS):
        values = np.array(_number(value, bound=True))
    else:
        values = as_floats(value, bound=True)
        values = _flat(values) if values.ndim else values
    values = values.copy()
    sizes = np.abs(values)
    largest = sizes.item(sizes.argmax()) if sizes.size else 0.0  # or the first NaN
    if math.isnan(largest):
        raise InvalidProblem.at(*np.argwhere(np.isnan(values))[0].tolist(), detail="must be a number or null, not NaN")
    if largest >= NO_BOUND:
        values[sizes >= NO_BOUND] = missing
    return values


def matrix(value: Any, context: Context = None) -> Any:
    """A two-dimensional float array in C or Fortran order, or a CSC matrix with sorted, distinct 32-bit indices."""
    value = uploaded(value, context)
    if sp.issparse(value):
        return _from_scipy(value, context)
    if isinstance(value, dict):
        return _from_fields(value, context)
    if isinstance(value, list | tuple):
        return all_finite(_from_rows(value))
    if not hasattr(value, "__array__"):
        raise InvalidProblem.at(detail=f"must be a list of rows or a sparse matrix, not {quote(value)}")
    values = as_floats(value)
    if values.shape == (0,):
        return np.empty((0, 0))
    if values.ndim != 2:
        raise InvalidProblem.at(detail=f"must be a matrix, but has shape {list(values.shape)}")
    return all_finite(values)


def csc_of(values: Floats, rows: Ints, starts: Ints, shape: tuple[int, int]) -> sp.csc_matrix:
    """A CSC matrix on these very arrays. SciPy's constructor would take longer than checking a small problem."""
    M = sp.csc_matrix.__new__(sp.csc_matrix)
    vars(M).update(_BLANK, _shape=shape, data=values, indices=rows, indptr=starts)
    return M


def as_csc(M: Any) -> sp.csc_matrix:
    """A checked matrix in sparse form."""
    if not isinstance(M, np.ndarray):
        return M
    columns, rows = M.T.nonzero()
    starts = columns.searchsorted(np.arange(M.shape[1] + 1))
    return csc_of(M[rows, columns], rows.astype(np.int32), starts.astype(np.int32), M.shape)


def _from_rows(rows: list[Any] | tuple[Any, ...]) -> Floats:
    parsed: list[Floats] = []
    for i, row in enumerate(rows):
        try:
            parsed.append(_flat(as_floats(row)))
        except InvalidProblem as error:
            raise error.under(i) from None
        if len(parsed[i]) != len(parsed[0]):
            raise InvalidProblem.at(i, detail=f"has {len(parsed[i])} entries but the first row has {len(parsed[0])}")
    return np.array(parsed) if parsed else np.empty((0, 0))


def _shape(value: Any, context: Context) -> tuple[int, int]:
    whole = isinstance(value, list | tuple) and all(type(v) is int or isinstance(v, np.integer) for v in value)
    if not whole or len(value) != 2 or min(value) < 0:
        raise InvalidProblem.at("shape", detail="must be [rows, columns], two whole numbers that are not negative")
    return _within_limit(value, context)


def _within_limit(shape: Any, context: Context) -> tuple[int, int]:
    most = (context or {}).get("max_dimension", MAX_DIMENSION)
    if max(shape) > most:
        raise InvalidProblem.at("shape", detail=f"declares a side of {quote(max(shape))}, over the limit of {most}")
    return int(shape[0]), int(shape[1])


def _indices(value: Any, field: str, size: int) -> Ints:
    """Whole numbers from 0 to size - 1."""
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.ndim == 1):
        if isinstance(value, list | tuple) and bool in map(type, value):
            raise InvalidProblem.at(field, detail="must hold positions, not true and false")
        value = _field(value, field)
        if (broken := value != np.floor(value)).any():
            i = int(broken.argmax())
            raise InvalidProblem.at(field, i, detail=f"must be a whole number, not {value[i]}")
    if value.size and (value.min() < 0 or value.max() >= size):
        i = int(((value < 0) | (value >= size)).argmax())
        raise InvalidProblem.at(field, i, detail=f"is {value[i]:.0f}, outside 0 to {size - 1} (indices start at 0)")
    return np.array(value, dtype=np.int32)


def _field(value: Any, field: str) -> Floats:
    try:
        return all_finite(_flat(as_floats(value)))
    except InvalidProblem as error:
        raise error.under(field) from None


def _as_many(field: str, entries: Ints, values: Floats) -> None:
    if len(entries) != len(values):
        raise InvalidProblem.at(field, detail=f"has {len(entries)} entries but values has {len(values)}")


def triplets(value: dict[str, Any], context: Context = None) -> sp.coo_matrix:
    """A sparse matrix from its JSON fields, with repeats and listed zeros still in it."""
    compressed = "indptr" in value or "indices" in value or "format" in value
    fields = _COMPRESSED_FIELDS if compressed else _TRIPLET_FIELDS
    for name in value:
        if name not in fields:
            raise InvalidProblem.at(name, detail=f"is not a field of this sparse form; {suggest(name, fields)}")
    for name in fields:
        if name not in value:
            raise InvalidProblem.at(name, detail=f"is required: this sparse form has {', '.join(fields)}")
    shape = _shape(value["shape"], context)
    values = _field(value["values"], "values")
    if not compressed:
        rows = _indices(value["rows"], "rows", shape[0])
        cols = _indices(value["cols"], "cols", shape[1])
        _as_many("rows", rows, values)
        _as_many("cols", cols, values)
        return sp.coo_matrix((values, (rows, cols)), shape=shape)
    if value["format"] not in ("csc", "csr"):
        raise InvalidProblem.at("format", detail=f"must be 'csc' or 'csr', not {quote(value['format'])}")
    inner, outer = shape if value["format"] == "csc" else shape[::-1]
    indices = _indices(value["indices"], "indices", inner)
    _as_many("indices", indices, values)
    indptr = _indices(value["indptr"], "indptr", len(values) + 1)
    if len(indptr) != outer + 1:
        raise InvalidProblem.at("indptr", detail=f"has {len(indptr)} entries but this shape needs {outer + 1}")
    if indptr[0] != 0 or indptr[-1] != len(values) or (indptr[1:] < indptr[:-1]).any():
        raise InvalidProblem.at("indptr", detail=f"must rise from 0 to the number of values, {len(values)}")
    outer_indices = np.repeat(np.arange(outer, dtype=np.int32), np.diff(indptr))
    places = (indices, outer_indices) if value["format"] == "csc" else (outer_indices, indices)
    return sp.coo_matrix((values, places), shape=shape)


def _from_fields(value: dict[str, Any], context: Context) -> sp.csc_matrix:
    M = triplets(value, context).tocsc()
    if not np.isfinite(M.data).all():
        raise InvalidProblem.at("values", detail="has repeated entries whose sum is not finite")
    return M


def _is_sound(M: Any) -> bool:
    """Whether compiled code can read a compressed SciPy matrix as it is. SciPy does not check indices by itself."""
    if M.format not in ("csc", "csr"):
        return False
    starts = M.indptr
    indices = M.indices
    values = M.data
    inner, outer = M.shape if M.format == "csc" else M.shape[::-1]
    return bool(
        values.dtype == _FLOAT and indices.dtype == starts.dtype == _INDEX
        and starts.flags.carray and indices.flags.carray and values.flags.carray
        and len(starts) == outer + 1 and starts.item(0) == 0 and starts.item(-1) == len(indices) == len(values)
        and not np.count_nonzero(starts[1:] < starts[:-1])
        and (not len(indices) or 0 <= indices.item(indices.argmin()) <= indices.item(indices.argmax()) < inner)
    )  # fmt: skip


def _from_scipy(M: Any, context: Context) -> sp.csc_matrix:
    shape = _within_limit(M.shape, context) if M.ndim == 2 else _shape(M.shape, context)
    if _is_sound(M):
        columns = M
        if M.format != "csc" or not M.has_canonical_format:
            columns = sp.csc_matrix(M.tocsc(copy=True))
            columns.sum_duplicates()
        if np.count_nonzero(np.isfinite(columns.data)) == len(columns.data):
            return columns
    if M.format in ("csc", "csr"):
        fields = {"format": M.format, "indptr": M.indptr, "indices": M.indices}
    else:
        M = M.tocoo()
        fields = {"rows": M.row, "cols": M.col}
    return _from_fields({"shape": shape, "values": M.data, **fields}, context)


def _object(required: tuple[str, ...], **properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(required), "additionalProperties": False}


def _list(items: dict[str, Any], **more: Any) -> dict[str, Any]:
    return {"type": "array", "items": items, **more}


_NUMBERS = _list({"type": ["number", "boolean"]})
_INDICES = _list({"type": "integer", "minimum": 0})
_SHAPE = {**_INDICES, "minItems": 2, "maxItems": 2}
_BOUND = [{"type": ["number", "boolean"]}, {"type": "null"}, {"type": "string", "enum": ["inf", "-inf"]}]
UPLOAD_SCHEMA = _object(("array",), array={"type": "string"}, columns=_list({"type": ["string", "integer"]}))
TRIPLETS_SCHEMA = _object(_TRIPLET_FIELDS, shape=_SHAPE, rows=_INDICES, cols=_INDICES, values=_NUMBERS)
COMPRESSED_SCHEMA = _object(
    _COMPRESSED_FIELDS,
    shape=_SHAPE,
    format={"type": "string", "enum": ["csc", "csr"]},
    indptr=_INDICES,
    indices=_INDICES,
    values=_NUMBERS,
)
_BOUNDS_SCHEMA = WithJsonSchema({"anyOf": [*_BOUND, _list({"anyOf": _BOUND}), UPLOAD_SCHEMA]})


def _was_checked(value: Any, context: Context) -> bool:
    """Its layout is still looked at, since compiled code takes that on trust."""
    if not (context and context.get("was_checked")):
        return False
    return bool(value.indices.dtype == value.indptr.dtype == _INDEX) if type(value) is sp.csc_matrix else _is_fit(value)


def _vector_field(value: Any, info: ValidationInfo) -> Any:
    return value if _was_checked(value, info.context) else vector(value, info.context)


def _matrix_field(value: Any, info: ValidationInfo) -> Any:
    return value if _was_checked(value, info.context) else matrix(value, info.context)


def _row_matrix_field(value: Any, info: ValidationInfo) -> Any:
    """For methods that read by rows: a clean CSR matrix is not converted there and back."""
    if sp.issparse(value) and value.format == "csr" and _is_sound(value) and value.has_canonical_format:
        _shape(value.shape, info.context)
        if np.isfinite(value.data).all():
            return value
    return matrix(value, info.context)


def _optional_matrix_field(value: Any, info: ValidationInfo) -> Any:
    return None if value is None else _matrix_field(value, info)


def _lower_field(value: Any, info: ValidationInfo) -> Any:
    return value.copy() if _was_checked(value, info.context) else bounds(value, -np.inf, info.context)


def _upper_field(value: Any, info: ValidationInfo) -> Any:
    return value.copy() if _was_checked(value, info.context) else bounds(value, np.inf, info.context)


Vector = Annotated[Floats, PlainValidator(_vector_field), WithJsonSchema({"anyOf": [_NUMBERS, UPLOAD_SCHEMA]})]
_MATRIX_FORMS = [_list(_NUMBERS), TRIPLETS_SCHEMA, COMPRESSED_SCHEMA, UPLOAD_SCHEMA]
Matrix = Annotated[Any, PlainValidator(_matrix_field), WithJsonSchema({"anyOf": _MATRIX_FORMS})]
RowMatrix = Annotated[Any, PlainValidator(_row_matrix_field), WithJsonSchema({"anyOf": _MATRIX_FORMS})]
OptionalMatrix = Annotated[
    Any, PlainValidator(_optional_matrix_field), WithJsonSchema({"anyOf": [*_MATRIX_FORMS, {"type": "null"}]})
]
Lower = Annotated[Floats, PlainValidator(_lower_field), _BOUNDS_SCHEMA]
Upper = Annotated[Floats, PlainValidator(_upper_field), _BOUNDS_SCHEMA]

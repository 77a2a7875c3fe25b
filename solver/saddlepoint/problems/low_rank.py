"""Models with a nuclear norm: `matrix_completion` and `robust_pca`."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import scipy.sparse as sp
from pydantic import Field, PlainValidator, ValidationInfo, WithJsonSchema, field_validator

from saddlepoint.errors import InvalidProblem
from saddlepoint.functions.base import check_entries
from saddlepoint.model import Positive
from saddlepoint.problems import arrays
from saddlepoint.problems.base import Problem


def _observations(value: Any, info: ValidationInfo) -> Any:
    value = arrays._uploaded(value, info.context)
    if sp.issparse(value):
        arrays.matrix(value, info.context)  # SciPy's own conversion trusts the indices
        M = value.tocoo()
        value = {"shape": M.shape, "rows": M.row, "cols": M.col, "values": M.data}
    if not isinstance(value, dict):
        raise InvalidProblem.at(detail="must be a sparse matrix, which lists the observed entries and no others")
    listed = arrays.triplets(value, info.context)
    check_entries(listed.shape[0] * listed.shape[1], info)
    if not listed.nnz:
        raise InvalidProblem.at(detail="lists no entry")
    if (M := listed.tocsc()).nnz < listed.nnz:
        places = np.sort(listed.row.astype(np.int64) * listed.shape[1] + listed.col)
        i, j = divmod(int(places[1:][places[1:] == places[:-1]][0]), listed.shape[1])
        raise InvalidProblem.at(detail=f"lists row {i}, column {j} more than once; keep one value, or their mean")
    return M


_SPARSE = WithJsonSchema({"anyOf": [arrays._TRIPLETS, arrays._COMPRESSED, arrays._UPLOAD]})


class MatrixCompletion(Problem):
    """Minimise ½ Σ (X − observed)² over the observed entries, plus weight·‖X‖_nuclear."""

    methods: ClassVar[tuple[str, ...]] = ("admm",)
    engine: ClassVar[str] = "saddlepoint.kinds.low_rank:CompletionEngine"
    iteration_limit: ClassVar[int] = 20_000
    example: ClassVar[dict[str, Any]] = {
        "kind": "matrix_completion",
        "observed": {
            "shape": [4, 3],
            "rows": [0, 0, 1, 1, 2, 2, 3, 3, 3],
            "cols": [0, 1, 0, 2, 1, 2, 0, 1, 2],
            "values": [5, 4, 4, 2, 2, 1, 5, 4, 2.5],
        },
        "weight": 0.1,
    }

    kind: Literal["matrix_completion"] = "matrix_completion"
    observed: Annotated[Any, PlainValidator(_observations), _SPARSE] = Field(
        description="A listed zero is an observation; a repeat is refused."
    )
    weight: Positive

    def sizes(self) -> dict[str, int]:
        return {"rows": self.observed.shape[0], "columns": self.observed.shape[1], "nonzeros": self.observed.nnz}

    def start_shapes(self) -> Mapping[str, tuple[int, ...] | None]:
        return {"x": self.observed.shape, "rank": None}


class RobustPCA(Problem):
    """Minimise ‖L‖_nuclear + weight·‖S‖₁ subject to L + S = data."""

    methods: ClassVar[tuple[str, ...]] = ("admm",)
    engine: ClassVar[str] = "saddlepoint.kinds.low_rank:RobustPCAEngine"
    iteration_limit: ClassVar[int] = 20_000
    example: ClassVar[dict[str, Any]] = {
        "kind": "robust_pca",
        "data": [[1, 1, 1, 1, 1], [1, 1, 9, 1, 1], [1, 1, 1, 1, 1], [1, 1, 1, 1, -4], [1, 1, 1, 1, 1]],
    }

    kind: Literal["robust_pca"] = "robust_pca"
    data: arrays.Matrix
    weight: Positive | None = Field(None, description="1/√(the longer side) if left out.")

    @field_validator("data")
    @classmethod
    def _has_entries(cls, data: Any, info: ValidationInfo) -> Any:
        if 0 in data.shape:
            raise InvalidProblem.at(detail="is empty")
        if sp.issparse(data):
            check_entries(data.shape[0] * data.shape[1], info)
        return data

    def sizes(self) -> dict[str, int]:
        return {"rows": self.data.shape[0], "columns": self.data.shape[1]}

    def start_shapes(self) -> Mapping[str, tuple[int, ...] | None]:
        return {"low_rank": self.data.shape, "sparse": self.data.shape, "rank": None}

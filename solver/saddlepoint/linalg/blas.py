"""BLAS's matrix product for kernels, on blocks inside flat arrays. It is linked by name, so callers can be cached."""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_SYMBOL = "saddlepoint_dgemm"
llvmlite.binding.add_symbol(_SYMBOL, extending.get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


def _subtract_product(
    context: Any, m: Any, n: Any, k: Any, A: Any, lda: Any, B: Any, ldb: Any, C: Any, ldc: Any
) -> Any:
    """C -= A B' for column-major blocks that start where their arrays start: C is m by n, and A has k columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def by_reference(value: Any) -> Any:
            return cgutils.alloca_once_value(builder, value)

        m, n, k, A, lda, B, ldb, C, ldc = (
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else by_reference(builder.trunc(value, ir.IntType(32)))
            for kind, value in zip(signature.args, arguments, strict=True)
        )
        plain, transposed = (by_reference(ir.IntType(8)(ord(letter))) for letter in "NT")
        minus, one = (by_reference(ir.DoubleType()(value)) for value in (-1.0, 1.0))
        values = [plain, transposed, m, n, k, minus, A, lda, B, ldb, one, C, ldc]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, _SYMBOL), values)

    size = types.int64
    return types.void(size, size, size, A, size, B, size, C, size), generate


subtract_product = extending.intrinsic(_subtract_product)

"""LAPACK's symmetric eigensolver for kernels. It is linked by name, so callers can be cached."""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_SYMBOL = "saddlepoint_dsyevd"
llvmlite.binding.add_symbol(_SYMBOL, extending.get_cython_function_address("scipy.linalg.cython_lapack", "dsyevd"))


def workspace_sizes(n: int) -> tuple[int, int]:
    """How many floats and 32-bit integers `decompose` needs for a side of n."""
    return 2 * n * n + 70 * n + 1, 5 * n + 3


def _decompose(context: Any, n: Any, A: Any, values: Any, floats: Any, integers: Any) -> Any:
    """Replace the column-major A, given by its lower triangle, by its eigenvectors. The values rise."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(32)
        A, values, floats, integers = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        )
        n, room, integer_room = (builder.trunc(size, word) for size in (arguments[0], floats.nitems, integers.nitems))
        job, triangle, n, room, integer_room, info = (
            cgutils.alloca_once_value(builder, value)
            for value in (ir.IntType(8)(ord("V")), ir.IntType(8)(ord("L")), n, room, integer_room, word(0))
        )
        given = [job, triangle, n, A.data, n, values.data, floats.data, room, integers.data, integer_room, info]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, _SYMBOL), given)

    return types.void(types.int64, A, values, floats, integers), generate


decompose = extending.intrinsic(_decompose)

"""The operations of an expression graph.

Kernels freeze these codes. Naming saddlepoint.compiled here makes this file a part of their cache key.
"""

import math
from collections.abc import Callable

VARIABLE, SUM, PRODUCT, QUOTIENT, POWER, FIXED_POWER = range(6)
SQRT, EXP, LOG, LOG10, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH, ABS, ERF = range(6, 24)

FUNCTIONS: dict[str, tuple[int, Callable[[float], float]]] = {
    "sqrt": (SQRT, math.sqrt),
    "exp": (EXP, math.exp),
    "log": (LOG, math.log),
    "log10": (LOG10, math.log10),
    "sin": (SIN, math.sin),
    "cos": (COS, math.cos),
    "tan": (TAN, math.tan),
    "asin": (ASIN, math.asin),
    "acos": (ACOS, math.acos),
    "atan": (ATAN, math.atan),
    "sinh": (SINH, math.sinh),
    "cosh": (COSH, math.cosh),
    "tanh": (TANH, math.tanh),
    "asinh": (ASINH, math.asinh),
    "acosh": (ACOSH, math.acosh),
    "atanh": (ATANH, math.atanh),
    "abs": (ABS, math.fabs),
    "erf": (ERF, math.erf),
}

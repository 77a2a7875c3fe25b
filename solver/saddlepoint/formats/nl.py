"""AMPL `.nl` files: a linear or convex quadratic model becomes a `qp`, and any other an `nlp`.

Variable j is named `v{j}` and constraint i `c{i}`, in the file's order.
"""

import math
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from saddlepoint.errors import InvalidProblem
from saddlepoint.expressions.parser import Parser
from saddlepoint.expressions.quadratic import quadratic_form
from saddlepoint.formats.nl_expressions import number_text
from saddlepoint.formats.nl_segments import Segments, joined
from saddlepoint.problems.nlp import NLP
from saddlepoint.problems.qp import QP

_HEADER = re.compile(r"\s*[gb][0-9]*(?:[ \t]+[-+.0-9eE]+)*[ \t]*(?:#[^\r\n]*)?[\r\n]\s*[0-9]+[ \t]+[0-9]+[ \t]+[0-9]")
_CONSTANT = re.compile(r"-?[0-9.]+(?:e[-+][0-9]+)?")


def is_nl(text: str) -> bool:
    """Also for the binary form, whose header is text, so that it is refused by name."""
    return _HEADER.match(text[:4096]) is not None


def read_nl(text: str) -> QP | NLP:
    return problem_of(Segments(text))


def problem_of(file: Segments) -> QP | NLP:
    return as_qp(file) or as_nlp(file)


def as_nlp(file: Segments) -> NLP:
    body, maximize = file.objectives.get(0, ("0", False))
    variables = {
        f"v{j}": {"start": file.start.get(j, 0.0), "lower": lower, "upper": upper}
        for j, (lower, upper) in enumerate(file.bounds)
    }
    constraints = {
        f"c{i}": _relation(lower, joined(file.bodies[i], file.rows.get(i, [])), upper)
        for i, (lower, upper) in enumerate(file.ranges)
        if math.isfinite(lower) or math.isfinite(upper)
    }
    fields = {"variables": variables, "maximize" if maximize else "minimize": joined(body, file.costs.get(0, []))}
    problem = NLP.parse(fields | {"constraints": constraints, "definitions": file.definitions})
    problem._notes = _notes(file)
    return problem


def as_qp(file: Segments) -> QP | None:
    if not all(map(_CONSTANT.fullmatch, file.bodies.values())):
        return None
    (body, maximize), names = file.objectives.get(0, ("0", False)), [f"v{j}" for j in range(file.n)]
    parser = Parser(names)
    shift, (lower, upper) = [float(file.bodies[i]) for i in range(file.m)], np.reshape(file.ranges, (-1, 2)).T
    entries = np.reshape([(i, j, a) for i, terms in file.rows.items() for j, a in terms], (-1, 3)).T
    try:
        for name, text in file.definitions.items():
            parser.define(name, text)
        root = parser.expression(body)
        with np.errstate(all="ignore"):
            if (form := quadratic_form(parser.builder.graph(), file.n, root)) is None:
                return None
            for j, a in file.costs.get(0, []):
                form.q[j] += a
            fields = form._asdict() | {"l": lower - shift, "u": upper - shift, "sense": "max" if maximize else "min"}
        fields["A"] = sp.csc_matrix((entries[2], entries[:2].astype(int)), shape=(file.m, file.n))
        fields["lb"], fields["ub"] = np.array(file.bounds).T
        problem = QP.parse(fields | {"variable_names": names, "row_names": [f"c{i}" for i in range(file.m)]})
    except InvalidProblem:
        return None  # not convex; or at fault, which `as_nlp` will say with the place
    problem._notes = _notes(file)
    return problem if problem._convex or _is_semidefinite(problem.sign * problem.P) else None


def _is_semidefinite(P: Any) -> bool:
    """By the signs of the pivots. A reader runs where the compiled factorisation is not loaded."""
    from scipy.sparse.linalg import splu

    shifted = sp.csc_matrix(P + sp.diags(1e-9 * P.diagonal() + 1e-300))
    try:
        factor = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.array_equal(factor.perm_r, factor.perm_c) and (factor.U.diagonal() > 0).all())


def _relation(lower: float, body: str, upper: float) -> str:
    if lower == upper:
        return f"{body} == {number_text(lower)}"
    if math.isinf(upper):
        return f"{body} >= {number_text(lower)}"
    return ("" if math.isinf(lower) else f"{number_text(lower)} <= ") + f"{body} <= {number_text(upper)}"


def _notes(file: Segments) -> tuple[str, ...]:
    return (f"the file has {file.objective_count} objectives; the first is used",) if file.objective_count > 1 else ()

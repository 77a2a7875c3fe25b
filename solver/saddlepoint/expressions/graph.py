"""Expressions as one graph, in which equal subexpressions are one node and a sum of any length is one node."""

import math
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from saddlepoint.expressions.operators import FIXED_POWER, FUNCTIONS, POWER, PRODUCT, QUOTIENT, SUM, VARIABLE
from saddlepoint.typing import Floats, Ints

MOST_NODES = 5_000_000
NUMBER = -1  # the node of a term that is only its factor


class Graph(NamedTuple):
    """Nodes in an order of evaluation, the variables first. Node v's operands are `operand[start[v]:start[v + 1]]`."""

    operation: Ints
    number: Floats  # a sum's constant, or a fixed exponent
    start: Ints
    operand: Ints
    factor: Floats  # of each operand of a sum


class Refused(ValueError):
    """An operation that can have no value, or a graph that is too large."""


class OpenSum:
    """A sum that may still grow."""

    __slots__ = ("constant", "factors", "nodes")

    def __init__(self) -> None:
        self.constant = 0.0
        self.factors: list[float] = []
        self.nodes: list[int] = []


Term: TypeAlias = tuple[float, int]  # a factor and a node
Value: TypeAlias = Term | OpenSum
_Node: TypeAlias = tuple[int, float, tuple[int, ...], tuple[float, ...]]
_ONE, _TWO = (1.0,), (1.0, 1.0)


class Builder:
    """Arithmetic on values. Numbers are folded, and an operation may use up the `OpenSum` that it is given."""

    def __init__(self, variables: int) -> None:
        self._variables = variables
        self._nodes: dict[_Node, int] = {}

    def add(self, a: Value, b: Value, sign: float = 1.0) -> Value:
        factor, node = b if isinstance(b, tuple) else self.term(b)
        if isinstance(a, tuple):
            if a[1] == NUMBER == node:
                return _finite(a[0] + sign * factor), NUMBER
            a = self.add(OpenSum(), a)
            assert isinstance(a, OpenSum)
        if node == NUMBER:
            a.constant = _finite(a.constant + sign * factor)
        else:
            a.factors.append(sign * factor)
            a.nodes.append(node)
        return a

    def subtract(self, a: Value, b: Value) -> Value:
        return self.add(a, b, -1.0)

    def negate(self, a: Value) -> Term:
        factor, node = self.term(a)
        return -factor, node

    def multiply(self, a: Value, b: Value) -> Term:
        (p, u), (q, v) = self.term(a), self.term(b)
        if u == NUMBER or v == NUMBER:
            node = max(u, v)
        elif u == v:
            node = self._intern((FIXED_POWER, 2.0, (u,), _ONE))
        else:
            node = self._intern((PRODUCT, 0.0, (u, v) if u < v else (v, u), _TWO))
        return _finite(p * q), node

    def divide(self, a: Value, b: Value) -> Term:
        (p, u), (q, v) = self.term(a), self.term(b)
        if q == 0:
            raise Refused("division by zero")
        if v != NUMBER:
            u = self._intern((FIXED_POWER, -1.0, (v,), _ONE) if u == NUMBER else (QUOTIENT, 0.0, (u, v), _TWO))
        return _finite(p / q), u

    def power(self, a: Value, b: Value) -> Term:
        base, exponent = self.term(a), self.term(b)
        if exponent[1] != NUMBER:
            return 1.0, self._intern((POWER, 0.0, (self.node(base), self.node(exponent)), _TWO))
        if base[1] != NUMBER:
            return (
                base if exponent[0] == 1 else (1.0, self._intern((FIXED_POWER, exponent[0], (self.node(base),), _ONE)))
            )
        try:
            return math.pow(base[0], exponent[0]), NUMBER
        except (ValueError, OverflowError):
            raise Refused(f"({base[0]:g})^({exponent[0]:g}) has no finite real value") from None

    def call(self, name: str, a: Value) -> Term:
        (operation, function), argument = FUNCTIONS[name], self.term(a)
        if argument[1] != NUMBER:
            return 1.0, self._intern((operation, 0.0, (self.node(argument),), _ONE))
        try:
            return function(argument[0]), NUMBER
        except (ValueError, OverflowError):
            raise Refused(f"{name}({argument[0]:g}) has no finite real value") from None

    def term(self, a: Value) -> Term:
        if isinstance(a, tuple):
            return a
        return 1.0, self._intern((SUM, a.constant, tuple(a.nodes), tuple(a.factors)))

    def node(self, a: Value) -> int:
        factor, node = self.term(a)
        if node == NUMBER:
            return self._intern((SUM, factor, (), ()))
        return node if factor == 1 else self._intern((SUM, 0.0, (node,), (factor,)))

    def graph(self) -> Graph:
        n, nodes = self._variables, self._nodes
        operation = np.array([VARIABLE] * n + [node[0] for node in nodes], np.int32)
        number = np.array([0.0] * n + [node[1] for node in nodes])
        start = np.cumsum([0] * (n + 1) + [len(node[2]) for node in nodes], dtype=np.int32)
        operand = np.fromiter(chain.from_iterable(node[2] for node in nodes), np.int32, start[-1])
        factor = np.fromiter(chain.from_iterable(node[3] for node in nodes), np.float64, start[-1])
        return Graph(operation, number, start, operand, factor)

    def _intern(self, node: _Node) -> int:
        count = len(self._nodes)
        if count >= MOST_NODES:
            raise Refused(f"the problem has more than {MOST_NODES:,} distinct operations")
        return self._nodes.setdefault(node, self._variables + count)


def _finite(number: float) -> float:
    if number - number != 0:
        raise Refused("a number is too large for floating point")
    return number

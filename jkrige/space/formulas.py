"""A constraint that is written as text, such as "a + b <= 1". The text is never executed."""

import ast
import itertools
import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from jkrige.space.space import Space
from jkrige.typing import Floats

LONGEST = 1000  # Characters. It keeps the nesting within Python's own limit.
_ROUNDING = 1e-12  # Sides that differ by this share are equal, as 0.1 + 0.2 and 0.3 are.
_BROKEN = 1.0  # The value where a side is undefined, or equals the other under a strict sign.

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}
_EXTREMES: dict[str, Callable[..., float]] = {"min": min, "max": max}
# The sign that makes left − right at most 0, and whether equality is ruled out.
_RELATIONS = {ast.LtE: (1, False), ast.Lt: (1, True), ast.GtE: (-1, False), ast.Gt: (-1, True)}
_SPELLINGS = str.maketrans({"≤": "<=", "≥": ">=", "^": "**", "−": "-", "×": "*"})

Term: TypeAlias = Callable[[Floats], float]


class Formula:
    """A function for `Space.where`, from inequalities between sums, products and powers.

    Args:
        text: Such as "a + b <= 1" or "1 < a / b < 4". Names may have spaces.
        space: Gives the inputs' names and their order.
        constants: The values of further names.
    """

    def __init__(
        self, text: str, space: Space, constants: Mapping[str, float] | None = None
    ) -> None:
        # A journal knows a constraint by its name, and so can give this one back.
        self.__name__ = " ".join(text.split())
        self._space, self._constants = space, dict(constants or {})
        self._names = [*space.names, *self._constants]
        try:
            if len(text) > LONGEST:
                raise self._refusal(f"is longer than {LONGEST} characters")
            tree = ast.parse(_with_numbered_names(self.__name__, self._names), mode="eval").body
            if not isinstance(tree, ast.Compare):
                raise self._refusal("needs <= or >=, as in a+b<=1")
            if any(type(each) not in _RELATIONS for each in tree.ops):
                raise self._refusal(
                    "must be an inequality. For inputs that add up to a constant, leave the last "
                    "one out and limit the sum of the others, as in a+b<=1"
                )
            self._sides = [self._term(side) for side in (tree.left, *tree.comparators)]
        except (SyntaxError, RecursionError, OverflowError, MemoryError):
            raise self._refusal("cannot be read. Write it as in 2*a+b<=1") from None
        self._relations = [_RELATIONS[type(each)] for each in tree.ops]

    def __call__(self, x: Floats) -> list[float]:
        """A number for each inequality, which is at most 0 where that holds."""
        try:
            sides = [side(x) for side in self._sides]
        except (ArithmeticError, ValueError):
            sides = [math.nan] * len(self._sides)
        values, pairs = [], itertools.pairwise(sides)
        for (left, right), (sign, strict) in zip(pairs, self._relations, strict=True):
            if not math.isfinite(left - right):
                values.append(_BROKEN)
            elif math.isclose(left, right, rel_tol=_ROUNDING):
                values.append(_BROKEN if strict else 0.0)
            else:
                values.append(sign * (left - right))
        return values

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Formula, (self.__name__, self._space, self._constants)

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"The constraint {self.__name__[:LONGEST]!r} {reason}.")

    def _term(self, node: ast.expr) -> Term:
        """The function that computes a part of the formula."""
        match node:
            case ast.Constant(int() | float() as value):
                number = float(value)
                return lambda _: number
            case ast.Name(name):
                return self._variable(name)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(name), [_] as operands, []) if name in _FUNCTIONS:
                function = _FUNCTIONS[name]
            case ast.Call(ast.Name(name), [_, _, *_] as operands, []) if name in _EXTREMES:
                function = _EXTREMES[name]
            case _:
                listed = ", ".join([*_FUNCTIONS, *_EXTREMES])
                raise self._refusal(f"may only have inputs, numbers, + - * / ^ and {listed}")
        terms = [self._term(operand) for operand in operands]
        return lambda x: function(*(term(x) for term in terms))

    def _variable(self, word: str) -> Term:
        numbered = {f"_{j}": j for j in range(len(self._names))}
        if word not in numbered:
            raise self._refusal(f"has {word!r}, but the inputs are {', '.join(self._names)}")
        j = numbered[word]
        if j >= self._space.k:
            value = self._constants[self._names[j]]
            return lambda _: value
        if self._space.categorical[j]:
            raise self._refusal(f"has {self._names[j]}, whose levels are not numbers")
        return lambda x: float(x[j])


def _with_numbered_names(text: str, names: Sequence[str]) -> str:
    """With _0, _1, ... for the names, which need not be Python's. Exact spellings come first."""

    def folded(name: str) -> str:
        return name.casefold().replace("_", " ")

    def numbered(match: re.Match[str]) -> str:
        exact = [j for j, name in enumerate(names) if name == match[0]]
        alike = exact or [j for j, name in enumerate(names) if folded(name) == folded(match[0])]
        return f"_{alike[0]}" if len(alike) == 1 else match[0]

    longest_first = sorted(filter(None, names), key=len, reverse=True)
    spellings = ("[ _]".join(map(re.escape, re.split("[ _]", name))) for name in longest_first)
    text = re.sub(rf"(?<![\w.])({'|'.join(spellings)})(?![\w(])", numbered, text, flags=re.I)
    return re.sub(r"(?<![<>=!])=(?![=<>])", "==", text.translate(_SPELLINGS))

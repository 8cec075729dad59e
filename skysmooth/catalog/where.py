"""Row selection by an expression, which is walked as a tree and never run."""

import ast
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from skysmooth.arrays import Array
from skysmooth.errors import InputError

MAX_LENGTH = 2000
MAX_NODES = 400
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Mod: np.mod, ast.FloorDiv: np.floor_divide,
}  # fmt: skip
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}  # fmt: skip
_FUNCTIONS: dict[str, Any] = {"abs": np.abs, "sqrt": np.sqrt, "log10": np.log10, "log": np.log, "exp": np.exp}


class _Truth:
    """1 for true, 0 for false and ½ where a value is missing, so that `not` never lets a missing value through."""

    def __init__(self, level: Any) -> None:
        self.level = level


def select(expression: str, length: int, column: Callable[[str, bool], Array]) -> Array:
    """The rows where the expression holds. `column(name, as_text)` gives a column."""
    if len(expression) > MAX_LENGTH:
        raise InputError(f"--where has {len(expression):,} characters, and the limit is {MAX_LENGTH:,}. Shorten it.")
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}"] = match[1]
        return name

    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, expression).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"cannot read --where '{expression[:80]}'. Write it like \"Kmag < 14 and flag == 0\", "
            "with odd column names in `backticks`."
        ) from error
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MAX_NODES:
        raise InputError(f"--where has more than {MAX_NODES} terms, which is the limit. Shorten it.")
    with np.errstate(all="ignore"):
        level = _Walker(lambda name, text: column(quoted.get(name, name), text)).truth(tree)
    return np.broadcast_to(level == 1, length)


class _Walker:
    def __init__(self, column: Callable[[str, bool], Array]) -> None:
        self.column = column

    def truth(self, node: ast.expr) -> Any:
        result = self.walk(node)
        if isinstance(result, _Truth):
            return result.level
        if not (np.isin(result, (0, 1)) | np.isnan(result)).all():
            raise InputError(f"in --where, '{ast.unparse(node)}' is not true or false. Compare it with something.")
        return np.where(np.isnan(result), 0.5, result)

    def number(self, node: ast.expr) -> Any:
        result = self.walk(node)
        return np.where(result.level == 0.5, np.nan, result.level) if isinstance(result, _Truth) else result

    def walk(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() as value) if abs(value) < 2**63:
                return np.int64(value)
            case ast.Constant(value=float() as value):
                return np.float64(value)
            case ast.Name() | ast.Subscript(value=ast.Name(), slice=ast.Constant(value=int())):
                return self.column(ast.unparse(node), False)
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return _Truth(1 - self.truth(node.operand))
            case ast.UnaryOp():
                return self.number(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.BoolOp():
                return _Truth(
                    reduce(
                        np.minimum if isinstance(node.op, ast.And) else np.maximum,
                        map(self.truth, node.values),
                    )
                )
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                return self.bitwise(node)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return _ARITHMETIC[type(node.op)](self.number(node.left) * 1.0, self.number(node.right))
            case ast.Compare():
                return self.compare(node)
            case ast.Call(func=ast.Name(id="isfinite"), args=[argument], keywords=[]):
                return _Truth(np.isfinite(self.number(argument)) * 1.0)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self.number(argument))
        raise InputError(
            f"--where cannot use '{ast.unparse(node)[:60]}'. It takes columns, numbers, arithmetic, comparisons, "
            f"and, or, not, isfinite, {', '.join(_FUNCTIONS)}."
        )

    def bitwise(self, node: ast.BinOp) -> Any:
        left, right = self.walk(node.left), self.walk(node.right)
        is_and = isinstance(node.op, ast.BitAnd)
        if isinstance(left, _Truth) and isinstance(right, _Truth):
            return _Truth((np.minimum if is_and else np.maximum)(left.level, right.level))
        if isinstance(left, _Truth) or isinstance(right, _Truth):
            raise InputError(f"in --where, '{ast.unparse(node)}' mixes a comparison with a number. Use `and` or `or`.")
        bits = (np.bitwise_and if is_and else np.bitwise_or)(
            *(np.nan_to_num(side).astype(np.int64) for side in (left, right))
        )
        return np.where(np.isnan(left) | np.isnan(right), np.nan, bits)

    def compare(self, node: ast.Compare) -> _Truth:
        sides = [node.left, *node.comparators]
        if any(isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) for side in sides[1:-1]):
            raise InputError("in --where, & and | bind more tightly than comparisons. Use `and` and `or`.")
        levels = []
        for left, operator, right in zip(sides, node.ops, sides[1:], strict=False):
            if isinstance(operator, ast.In | ast.NotIn) and isinstance(right, ast.Tuple | ast.List):
                found = reduce(np.maximum, (self.pair(left, np.equal, item) for item in right.elts), 0.0)
                levels.append(found if isinstance(operator, ast.In) else 1 - found)
            elif type(operator) in _COMPARISONS:
                levels.append(self.pair(left, _COMPARISONS[type(operator)], right))
            else:
                raise InputError(
                    f"--where cannot compare '{ast.unparse(node)[:60]}'. Use <, <=, ==, !=, >=, > or in (…)."
                )
        return _Truth(reduce(np.minimum, levels))

    def pair(self, left: ast.expr, compare: Any, right: ast.expr) -> Any:
        if any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in (left, right)):
            return compare(self.text(left), self.text(right)) * 1.0
        first, second = self.number(left), self.number(right)
        return np.where(np.isnan(first) | np.isnan(second), 0.5, compare(first, second))

    def text(self, node: ast.expr) -> Any:
        return np.str_(node.value) if isinstance(node, ast.Constant) else self.column(ast.unparse(node), True)

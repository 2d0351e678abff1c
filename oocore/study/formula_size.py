"""How far a formula would expand, found without expanding it."""

import ast
from math import comb

from oocore.errors import InputError

#: A formula may have this many characters, expand to this many terms, and in a power to this many products.
MOST_CHARACTERS = 5000
MOST_TERMS = 1000
MOST_PRODUCTS = 100_000
#: No power, degree or number of degrees of freedom in a formula may be larger.
LARGEST_DEGREE = 100
#: The numeric variables of one term may multiply to this many columns.
MOST_COLUMNS = 1000


def check_length(text: str) -> None:
    if len(text) > MOST_CHARACTERS:
        raise too_large(f"has {len(text):,} characters, and at most {MOST_CHARACTERS:,} are allowed")


def check_size(formula: str) -> None:
    """Refuse a formula whose expansion would take long. Its names must be stand-ins already.

    Raises SyntaxError if it is no expression at all.
    """
    as_python = formula.replace("%in%", "@").replace(":", "@").replace("^", "**")
    try:
        n_terms = _count_terms(ast.parse(" ".join(as_python.split()) or "1", mode="eval").body)
    except (RecursionError, MemoryError):
        n_terms = MOST_TERMS + 1
    if n_terms > MOST_TERMS:
        raise too_large(f"expands to more than {MOST_TERMS:,} terms, which is the most allowed")


def too_large(what: str) -> InputError:
    return InputError(
        f"The formula {what}. List the terms and interactions that you need, as in a + b + a:b."
    )


def _count_terms(node: ast.expr) -> int:
    """An upper bound on the terms that an expression gives, capped just above the limit."""
    if isinstance(node, ast.Call):
        _check_degrees(node)
    if isinstance(node, ast.UnaryOp):
        return _count_terms(node.operand)
    if not isinstance(node, ast.BinOp):
        return 1
    left = _count_terms(node.left)
    if isinstance(node.op, ast.Pow):
        power = node.right.value if isinstance(node.right, ast.Constant) else None
        if not isinstance(power, int | float) or power > LARGEST_DEGREE:
            raise too_large(f"has a power that is not a number up to {LARGEST_DEGREE}")
        # A power is expanded as every ordered product of its terms, before those that repeat are dropped.
        if left ** int(power) > MOST_PRODUCTS:
            raise too_large(f"has a power that expands to more than {MOST_PRODUCTS:,} products")
        count = sum(comb(left, size) for size in range(1, int(power) + 1))
    elif isinstance(node.op, ast.Mult):
        count = (left + 1) * (_count_terms(node.right) + 1) - 1
    elif isinstance(node.op, ast.MatMult):
        count = left * _count_terms(node.right)
    else:
        count = left + _count_terms(node.right)
    return min(count, MOST_TERMS + 1)


def _check_degrees(call: ast.Call) -> None:
    """Refuse a degree or a power inside a function that is large, or that would have to be computed."""
    for node in ast.walk(call):
        degrees = []
        if isinstance(node, ast.Call):
            degrees = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            degrees = [node.right]
        for degree in degrees:
            for part in ast.walk(degree):
                is_large = isinstance(part, ast.Constant) and abs(part.value) > LARGEST_DEGREE  # type: ignore[arg-type]
                if is_large or isinstance(part, ast.Pow | ast.Mult):
                    raise too_large(f"has a degree or a power that is not a number up to {LARGEST_DEGREE}")

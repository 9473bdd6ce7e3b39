"""Linear restrictions on the parameters, from text such as "A[1,2] = 0, B[1,1] = 2 * B[2,2]".

Python's parser makes a tree of the text. The tree is only read, and nothing in it is run.
"""

import ast
from itertools import pairwise

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.messages import some

_SPELLINGS = str.maketrans({";": ",", "\n": ",", "−": "-", "×": "*"})


def parse_restrictions(text: str, names: list[str]) -> tuple[Floats, Floats]:
    """Return R and r of the restrictions R θ = r. An expression with no "=" has NaN for its r."""
    source = text.strip().translate(_SPELLINGS).replace("==", "=").replace("=", "==")
    source = ",".join(part for part in source.split(",") if part.strip()).strip()
    try:
        tree = ast.parse(source, mode="eval").body
        items = tree.elts if isinstance(tree, ast.Tuple) else [tree]
        rows = [row for item in items for row in _rows(item, names)]
    except (SyntaxError, RecursionError, MemoryError, OverflowError):
        rows = []
    if not rows:
        raise ValueError(
            f"restriction {text!r} cannot be read. Write equations with commas between them and * "
            f'for a product, such as "{names[0]} = 0, 2 * {names[1]} - {names[-1]} = 1".'
        )
    forms, values = zip(*rows, strict=True)
    return np.array(forms), np.array(values)


def _rows(item: ast.expr, names: list[str]) -> list[tuple[Floats, float]]:
    """Return the weights and the value of each equation; a = b = c holds two."""
    sides = [item]
    if isinstance(item, ast.Compare) and all(isinstance(op, ast.Eq) for op in item.ops):
        sides = [item.left, *item.comparators]
    is_equation = len(sides) > 1
    with np.errstate(all="ignore"):
        forms = [_affine(side, names) for side in sides]
        gaps = [left - right for left, right in pairwise(forms)] or forms
    for gap in gaps:
        if not (np.isfinite(gap).all() and gap[:-1].any()):
            raise _refusal(item, "which restricts no parameter, or is not finite")
        if gap[-1] and not is_equation:
            raise _refusal(item, 'which has a constant but no "="')
    return [(gap[:-1], -gap[-1] if is_equation else np.nan) for gap in gaps]


def _affine(node: ast.expr, names: list[str]) -> Floats:
    """Return an expression's weight on each parameter, followed by its constant."""
    places = np.arange(len(names) + 1)
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return np.where(places == len(names), float(number), 0.0)
        case ast.Subscript() | ast.Name():
            return 1.0 * (
                places == place_of("restriction", ast.unparse(node).replace(" ", ""), names)
            )
        case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign):
            return (-1 if isinstance(sign, ast.USub) else 1) * _affine(node.operand, names)
        case ast.BinOp(op=operator):
            left, right = _affine(node.left, names), _affine(node.right, names)
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return left[-1] * right
                case ast.Mult() if not right[:-1].any():
                    return left * right[-1]
                case ast.Div() if not right[:-1].any():
                    return left / right[-1]
    raise _refusal(node, "which is not linear in the parameters, or not an equation")


def place_of(argument: str, label: str, names: list[str]) -> int:
    """Return a parameter's place. Of a symmetric matrix, the names hold the upper triangle."""
    matrix, _, indices = label.removesuffix("]").partition("[")
    mirrored = f"{matrix}[{','.join(reversed(indices.split(',')))}]"
    for candidate in (label, mirrored):
        if candidate in names:
            return names.index(candidate)
    raise ValueError(f"{argument} names {label!r}; choose from {some(names, most=30)}.")


def _refusal(node: ast.expr, fault: str) -> ValueError:
    return ValueError(f"restriction holds {ast.unparse(node).replace('==', '=')!r}, {fault}.")

"""The little of MATLAB that a MATPOWER case needs: matrices, and arithmetic on their columns.

Nothing is executed. Each statement is parsed, and one that is not of these forms is refused.
"""

import ast
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from scenarios.errors import InputError
from scenarios.reading.problems import Problems

_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# Each in the order in which MATPOWER's function of that name returns them.
COLUMNS = {
    "idx_bus": _BUS_TYPES
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos}
# `.*` and `./` are parsed as `@` and `//`, which bind as tightly as `*` and `/`.
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.MatMult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.divide,
    ast.Pow: np.power,
}
_TOKEN = re.compile(r"""'[^'\n]*'|"[^"\n]*"|%.*|\.\.\..*\n|[][(){};,\n]|[^][(){};,\n'"%.]+|.""")
_MAX_FORMULA_LENGTH = 1000


def read_assignments(text: str, file: str, problems: Problems) -> dict[str, Any]:
    """The value of each variable, and of each field such as `mpc.bus`, at the end of the file."""
    variables: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}
    with problems.stage(), np.errstate(all="ignore"):
        for line, statement in _statements(text):
            try:
                _apply(statement, variables)
            except InputError as error:
                problems.error(f"{file}, line {line}", str(error))
            except (SyntaxError, ValueError, LookupError, TypeError, RecursionError, OverflowError):
                problems.error(
                    f"{file}, line {line}",
                    f"cannot follow '{' '.join(statement.split())[:60]}' without running the "
                    "file. Load the case in MATPOWER and write it out with savecase.",
                )
    return variables


def _statements(text: str) -> Iterator[tuple[int, str]]:
    depth, line, first_line, commented = 0, 1, 1, False
    pieces: list[str] = []
    for token in _TOKEN.findall(text + "\n"):
        if token.strip() in ("%{", "%}"):
            commented = token.strip() == "%{"
        elif commented or token.startswith("%"):
            pass
        elif token in (";", ",", "\n") and depth == 0:
            if pieces:
                yield first_line, "".join(pieces).strip()
            pieces = []
        elif pieces or token.strip():
            first_line = first_line if pieces else line
            pieces.append(" " if token.startswith("...") else token)
            depth += (token in ("[", "(", "{")) - (token in ("]", ")", "}"))
        line += token.endswith("\n")
    if pieces:
        yield first_line, "".join(pieces)


def _apply(statement: str, variables: dict[str, Any]) -> None:
    if re.match(r"function\b", statement) or statement in ("end", "return", ""):
        return
    if statement == "define_constants":
        for columns in COLUMNS.values():
            variables.update(columns)
        return
    target, value = (side.strip() for side in statement.split("=", 1))
    if value in COLUMNS:
        variables.update(zip(re.findall(r"\w+|~", target), COLUMNS[value].values(), strict=False))
    elif re.fullmatch(r"[\w.]+", target):
        variables[target] = _literal_or_formula(value, variables)
    elif isinstance(part := _parsed(target), ast.Call):
        matrix = variables[ast.unparse(part.func)]
        matrix[_selection(matrix, part, variables)] = _evaluated(_parsed(value), variables)
    else:
        raise SyntaxError


def _literal_or_formula(text: str, variables: dict[str, Any]) -> Any:
    if re.fullmatch(r"""'[^']*'|"[^"]*"|\{[^{}]*\}""", text):
        return text
    if not re.fullmatch(r"\[[^][]*\]", text):
        return np.copy(_evaluated(_parsed(text), variables))
    rows = [
        cells for row in re.split(r"[;\n]", text[1:-1]) if (cells := row.replace(",", " ").split())
    ]
    for number, cells in enumerate(rows, start=1):
        if len(cells) != len(rows[0]):
            raise InputError(f"row {number} has {len(cells)} values, but row 1 has {len(rows[0])}.")
    return np.array([[_cell(cell, variables) for cell in cells] for cells in rows], ndmin=2)


def _cell(text: str, variables: dict[str, Any]) -> float:
    try:
        return float(text)
    except ValueError:
        return np.asarray(_evaluated(_parsed(text), variables)).item()


def _parsed(formula: str) -> ast.expr:
    if len(formula) > _MAX_FORMULA_LENGTH or re.search(r"[@#]|//|\*\*", formula):
        raise SyntaxError
    text = re.sub(r"\[[\w\s,]*\]", lambda items: re.sub(r"\b[\s,]+\b", ",", items[0]), formula)
    for matlab, python in ((".*", "@"), ("./", "//"), ("^", "**"), (":", "...")):
        text = text.replace(matlab, python)
    return ast.parse(text, mode="eval").body


def _evaluated(node: ast.expr, variables: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name() | ast.Attribute():
            return np.asarray(variables[ast.unparse(node)], dtype=float)
        case ast.List(elts=items):
            return np.array([_evaluated(item, variables) for item in items])
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_evaluated(operand, variables)
        case ast.BinOp():
            return _calculated(node, variables)
        case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_evaluated(argument, variables))
        case ast.Call():
            matrix = variables[ast.unparse(node.func)]
            return matrix[_selection(matrix, node, variables)]
    raise SyntaxError


def _calculated(node: ast.BinOp, variables: dict[str, Any]) -> Any:
    """Refuses what MATLAB would take for matrix algebra, or group in another order."""
    left, right = _evaluated(node.left, variables), _evaluated(node.right, variables)
    left_many, right_many = np.size(left) > 1, np.size(right) > 1
    match node.op:
        case ast.Pow() if left_many or right_many or "**" in ast.unparse(node.right):
            raise SyntaxError
        case ast.Div() if right_many:
            raise SyntaxError
        case ast.Mult() if left_many and right_many:
            raise SyntaxError
    if left_many and right_many and np.shape(left) != np.shape(right):
        raise SyntaxError
    return _OPERATORS[type(node.op)](left, right)


def _selection(matrix: Any, call: ast.Call, variables: dict[str, Any]) -> Any:
    axes = []
    for size, argument in zip(np.shape(matrix), call.args, strict=True):
        if isinstance(argument, ast.Constant) and argument.value is ...:
            axes.append(np.arange(size))
        else:
            positions = np.ravel(_evaluated(argument, variables))
            if not np.isin(positions, np.arange(1, size + 1)).all():
                raise IndexError
            axes.append(positions.astype(int) - 1)
    return np.ix_(*axes)

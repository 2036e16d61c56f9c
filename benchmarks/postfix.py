"""Read what `description.py` wrote, for NumPy or for NGSolve."""

import json
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

_BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def read(path: str) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays = dict(np.load(path))
    return json.loads(str(arrays.pop("content"))), arrays


def evaluate(program: list[Any], variables: Mapping[str, Any], library: Any) -> Any:
    """The value of a postfix program, with the functions of `library`."""
    stack: list[Any] = []
    for step in program:
        if isinstance(step, float):
            stack.append(step)
        elif isinstance(step, list):
            stack[-1] = stack[-1] * stack[-1] if step[1] == 2 else stack[-1] ** step[1]
        elif step in variables:
            stack.append(variables[step])
        elif step in _BINARY:
            stack[-2:] = [_BINARY[step](*stack[-2:])]
        else:
            stack[-1] = -stack[-1] if step == "negate" else getattr(library, step)(stack[-1])
    return stack[0]

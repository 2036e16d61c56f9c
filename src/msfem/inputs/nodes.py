"""Trees of YAML nodes: make one from Python data, and refuse one that aliases blow up."""

import math
import os
from collections.abc import Mapping
from numbers import Integral, Real

import numpy as np
import yaml

from msfem.errors import ProblemError

MAX_DEPTH = 50
MAX_EXPANDED = 2**21
PATH_TAG = "a path"  # the space keeps a file from writing this tag plainly


class ArrayNode(yaml.Node):
    """A node for an array of two or more dimensions, of any library."""

    def __init__(self, source: object) -> None:
        super().__init__("", None, None, None)
        self.source = source


class ListNode(yaml.SequenceNode):
    """A node for a list, which keeps its `source` since that may be meant as an array."""

    def __init__(self, source: object, items: list[yaml.Node]) -> None:
        super().__init__("", items)
        self.source = source


def _is_array(value: object) -> bool:
    """Whether a value can only be meant as a grid: it has several axes, or named arrays."""
    traits = ("getbands", "data_vars", "variables", "array_keys", "visititems", "reset_index")
    if any(hasattr(type(value), trait) for trait in traits):
        return True
    if hasattr(value, "shape"):
        return len(value.shape) > 1
    return hasattr(value, "__array__") and np.ndim(value) > 1


def node_of(label: str, root: object) -> yaml.Node:
    count = 0

    def convert(value: object, key: str, depth: int) -> yaml.Node:
        nonlocal count
        count += 1
        if depth > MAX_DEPTH or count > MAX_EXPANDED // 8:
            raise _error(label, "", "too large or too deeply nested; give a grid as a NumPy array")
        source = value
        if _is_array(value):
            return ArrayNode(value)
        if hasattr(value, "__array__") and not isinstance(value, np.generic):
            array = np.asarray(value)
            if array.size > MAX_EXPANDED // 16:
                return ArrayNode(value)
            value = list(array) if array.ndim else array.item()
        if isinstance(value, Mapping):
            pairs = [
                (convert(k, key, depth + 1), convert(v, f"{key}.{k}" if key else str(k), depth + 1))
                for k, v in value.items()
            ]
            return yaml.MappingNode("", pairs)
        if isinstance(value, list | tuple):
            items = [convert(item, f"{key}[{k}]", depth + 1) for k, item in enumerate(value)]
            return ListNode(source, items)
        if isinstance(value, os.PathLike):
            return yaml.ScalarNode(PATH_TAG, os.fsdecode(value))
        return yaml.ScalarNode("", _text(label, key, value))

    return convert(root, "", 0)


def _text(label: str, key: str, value: object) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if not isinstance(value, Real | np.bool_):
        raise _error(
            label,
            key,
            "expected a number, a formula as text, a path, a list, a dictionary or an "
            f"array, not {type(value).__name__}",
        )
    try:
        finite = math.isfinite(value)
    except OverflowError:
        finite = False
    if not finite:
        raise _error(label, key, "not a finite number")
    return str(int(value)) if isinstance(value, Integral) else repr(float(value))


def check_size(label: str, root: yaml.Node) -> None:
    """Measure the tree as if its aliases were written out, without writing them out."""
    sizes: dict[int, int] = {}

    def size(node: yaml.Node, depth: int) -> int:
        if depth > MAX_DEPTH:
            raise _error(label, "", f"nested more than {MAX_DEPTH} deep, or an alias holds itself")
        if id(node) not in sizes:
            total = 1
            if isinstance(node, yaml.ScalarNode):
                total += len(node.value)
            elif isinstance(node, yaml.SequenceNode):
                total += sum(size(item, depth + 1) for item in node.value)
            elif isinstance(node, yaml.MappingNode):
                total += sum(size(item, depth + 1) for pair in node.value for item in pair)
            if total > MAX_EXPANDED:
                cause = f"with its aliases written out, it is over {MAX_EXPANDED} characters long"
                raise _error(label, "", cause)
            sizes[id(node)] = total
        return sizes[id(node)]

    size(root, 0)


def _error(label: str, key: str, cause: str) -> ProblemError:
    return ProblemError(": ".join(filter(None, (label, key, cause))))

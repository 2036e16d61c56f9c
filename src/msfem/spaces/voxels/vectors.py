"""A row of `LANES` numbers as one value in a kernel, which the compiler keeps in vector registers.

Numba can vectorise a loop over the lanes by itself, but it checks the arrays for overlap each time,
and that takes several times as long as the arithmetic. Rows have +, − and *, lane by lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64


class _RowType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Row({dtype})")


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: _RowType) -> None:
        number = manager.lookup(row.dtype).get_value_type()
        super().__init__(manager, row, ir.VectorType(number, LANES))


def _is_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of the row that the first two arguments name."""
    kind, index = signature.args[:2]
    data = context.make_array(kind)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], index, types.intp)
    first = builder.gep(data, [builder.mul(row, cgutils.intp_t(LANES))])
    return builder.bitcast(first, context.get_value_type(_RowType(kind.dtype)).as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    """A row of an array that has `LANES` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_RowType(array.dtype)(array, index), generate) if _is_rows(array) else None


def _store(_: Any, array: Any, index: Any, row: Any) -> Any:
    """Replace a row of an array that has `LANES` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    is_valid = _is_rows(array) and row == _RowType(array.dtype)
    return (types.none(array, index, row), generate) if is_valid else None


def _repeated(_: Any, number: Any) -> Any:
    """The row that has one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        first = builder.insert_element(empty, arguments[0], cgutils.int32_t(0))
        zeros = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None)
        return builder.shuffle_vector(first, empty, zeros)

    return (_RowType(number)(number), generate) if isinstance(number, types.Float) else None


load: Callable[..., Any] = intrinsic(_load)
store: Callable[..., None] = intrinsic(_store)
repeated: Callable[..., Any] = intrinsic(_repeated)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Make an operator apply one instruction to two rows of the same type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    def typer(context: Any) -> Any:
        return lambda first, second: (
            first if isinstance(first, _RowType) and first == second else None
        )

    type_callable(operation)(typer)
    lower_builtin(operation, _RowType, _RowType)(generate)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

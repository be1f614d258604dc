"""Plain records and tables of them, for numba.

numba passes an array as seven words and counts its references at every call, which costs more than a whole event.
A `Table` is one bare address, and a record is passed by its address, so small functions are free.
Nothing checks an index unless NUMBA_BOUNDSCHECK is set, as it is in one of the tests.
"""

import operator
import os
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import boolean, float64, int64
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

Row = TypeVar("Row")
Function = TypeVar("Function", bound=Callable[..., Any])

CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK") == "1"
WORD = ir.IntType(64)
TABLE_FIELD = np.dtype([("address", np.int64), ("rows", np.int64)])


class Table(Generic[Row]):
    """In a record, a field that refers to a numpy array of other records."""

    def __getitem__(self, index: int) -> Row:
        raise TypeError("a Table can be read only in compiled code")


@cache
def dtype_of(record: type) -> np.dtype[Any]:
    """The layout of a class whose fields are annotated as int, float or Table."""
    kinds = {int: np.int64, float: np.float64, Table: TABLE_FIELD}
    return np.dtype([(name, kinds[get_origin(kind) or kind]) for name, kind in get_type_hints(record).items()])


def table(record: type, rows: int, **fields: Any) -> Any:
    """A numpy array of records, zero but for the fields given."""
    array = np.zeros(rows, dtype_of(record))
    for name, values in fields.items():
        array[name] = values
    return array


def compiled(function: Function, inline: bool = True) -> Function:
    """Compile for use by other compiled functions only, which saves the time that Python wrappers would take."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(forceinline=inline, **options)(function))


def compiled_apart(function: Function) -> Function:
    """For what is large or seldom run: a copy in every caller would slow the compiler down."""
    return compiled(function, inline=False)


class _RecordType(types.Type):
    def __init__(self, record: type) -> None:
        self.record, self._kinds = record, get_type_hints(record)
        super().__init__(record.__name__)

    def field(self, name: str) -> Any:
        kind = self._kinds[name]
        return _TableType(*get_args(kind)) if get_origin(kind) else {int: int64, float: float64}[kind]


class _TableType(types.Type):
    def __init__(self, record: type) -> None:
        self.row = _RecordType(record)
        super().__init__(f"Table({record.__name__})")


register_model(_RecordType)(models.OpaqueModel)


@register_model(_TableType)
class _TableModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, table_type: _TableType) -> None:
        super().__init__(manager, table_type, [("address", types.voidptr), ("rows", int64)])


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.field(name)


def _access(
    context: Any, builder: Any, record: _RecordType, address: Any, name: str, emit: Callable[[Any], Any]
) -> Any:
    """Load or store a field. Told that no two fields overlap, the compiler can keep their values in registers."""
    offset = cast(Any, dtype_of(record.record).fields)[name][1]
    pointer = builder.gep(address, [WORD(offset)], inbounds=True)
    instruction = emit(builder.bitcast(pointer, context.get_value_type(record.field(name)).as_pointer()))
    node = builder.module.add_metadata
    field = node([f"{record}.{name}", node(["records"]), WORD(0)])
    instruction.set_metadata("tbaa", node([field, field, WORD(0)]))
    return instruction


@lower_getattr_generic(_RecordType)  # type: ignore[untyped-decorator]
def _get_field(context: Any, builder: Any, record: _RecordType, address: Any, name: str) -> Any:
    return _access(context, builder, record, address, name, builder.load)


@lower_setattr_generic(_RecordType)  # type: ignore[untyped-decorator]
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    record, given = signature.args
    value = context.cast(builder, args[1], given, record.field(name))
    _access(context, builder, record, args[0], name, lambda pointer: builder.store(value, pointer))


@infer_global(operator.getitem)
class _TableRow(AbstractTemplate):  # type: ignore[misc]
    def generic(self, args: Any, keywords: Any) -> Any:
        return args[0].row(args[0], int64) if isinstance(args[0], _TableType) else None


@lower_builtin(operator.getitem, _TableType, int64)  # type: ignore[untyped-decorator]
def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    rows, index = args
    if CHECKS_BOUNDS:
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, builder.extract_value(rows, 1))):
            context.call_conv.return_user_exc(builder, IndexError, (f"outside {signature.args[0]}",))
    offset = builder.mul(index, WORD(dtype_of(signature.return_type.record).itemsize), flags=["nsw"])
    return builder.gep(builder.extract_value(rows, 0), [offset], inbounds=True)


def record_reader(record: type[Row]) -> Callable[[int], Row]:
    """A compiled function from an address to the record there."""
    read = _instruction(_RecordType(record)(int64), lambda code, address: code.inttoptr(address, cgutils.voidptr_t))
    return cast(Callable[[int], Row], read)


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """A compiled function that is one machine instruction."""
    found = signature, lambda context, builder, _, args: emit(builder, *args)
    by_arity = (lambda typing, a: found), (lambda typing, a, b: found), (lambda typing, a, b, c: found)
    return intrinsic(by_arity[len(signature.args) - 1])


def _select(builder: Any, condition: Any, chosen: Any, other: Any) -> Any:
    choice = builder.select(condition, chosen, other)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


# The bits of floats that are not negative sort as the floats do, and their top bits are a logarithm.
bits_of: Callable[[float], int] = _instruction(int64(float64), lambda code, x: code.bitcast(x, WORD))
float_of: Callable[[int], float] = _instruction(float64(int64), lambda code, x: code.bitcast(x, ir.DoubleType()))
shift_right: Callable[[int, int], int] = _instruction(int64(int64, int64), lambda code, x, by: code.lshr(x, by))
# numba's own + tells the compiler that a sum never overflows.
wrapping_add: Callable[[int, int], int] = _instruction(int64(int64, int64), lambda code, x, y: code.add(x, y))
# `a if condition else b`, where the compiler must not turn a toss-up into a branch.
pick: Callable[[bool, int, int], int] = _instruction(int64(boolean, int64, int64), _select)

"""What numba needs in order to work with raw addresses: calls, pointers, and the workspace's fields as attributes."""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from chemkin_pymc.kinetics.driver.workspace import DOUBLE_ARRAYS, DOUBLES, FIELDS, INDEX
from chemkin_pymc.numba_cache import inner

type Pointer = Any
type Workspace = Any

_WORD = ir.IntType(64)
DOUBLE_POINTER, INTEGER_POINTER = types.CPointer(types.float64), types.CPointer(types.int64)

routine = partial(inner, _nrt=False)
"""Marks a function that only other compiled code calls."""


class WorkspaceType(types.Type):
    def __init__(self) -> None:
        super().__init__("chemkin_pymc.Workspace")


@register_model(WorkspaceType)
class _WorkspaceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: WorkspaceType) -> None:
        super().__init__(manager, numba_type, _WORD.as_pointer())


def _type_of(name: str) -> types.Type:
    if name in FIELDS:
        return types.float64 if name in DOUBLES else types.int64
    return DOUBLE_POINTER if name in DOUBLE_ARRAYS else INTEGER_POINTER


@infer_getattr
class _WorkspaceAttributes(AttributeTemplate):
    key = WorkspaceType

    def generic_resolve(self, _: WorkspaceType, name: str) -> types.Type | None:
        return _type_of(name) if name in INDEX else None


@lower_getattr_generic(WorkspaceType)
def _get_field(context: Any, builder: Any, _: WorkspaceType, work: Any, name: str) -> Any:
    word = builder.load(builder.gep(work, [_WORD(INDEX[name])]))
    return builder.bitcast(
        word if name in FIELDS else builder.gep(work, [word]), context.get_value_type(_type_of(name))
    )


@lower_setattr_generic(WorkspaceType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    work, value = arguments
    value = context.cast(builder, value, signature.args[1], _type_of(name))
    builder.store(builder.bitcast(value, _WORD), builder.gep(work, [_WORD(INDEX[name])]))


def _reader_as(result: types.Type) -> Any:
    @intrinsic
    def at(_: Any, address: types.Type) -> Any:
        def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(result))

        return result(types.int64), lower

    return at


workspace_at = _reader_as(WorkspaceType())
doubles_at = _reader_as(DOUBLE_POINTER)
integers_at = _reader_as(INTEGER_POINTER)


@intrinsic
def address_of(_: Any, pointer: types.Type) -> Any:
    return types.int64(pointer), lambda _, builder, __, arguments: builder.ptrtoint(arguments[0], _WORD)


@intrinsic
def shifted(_: Any, pointer: types.Type, count: types.Type) -> Any:
    """The pointer `count` elements further on."""
    return pointer(pointer, types.int64), lambda _, builder, __, arguments: builder.gep(arguments[0], [arguments[1]])


@intrinsic
def add_atomically(_: Any, pointer: types.Type, amount: types.Type) -> Any:
    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", *arguments, "monotonic")

    return types.int64(pointer, types.int64), lower


def symbol_finder(name: str) -> Any:
    """A function that gives a pointer to the words at an external symbol, which is looked up when code is loaded."""

    @intrinsic
    def find(_: Any) -> Any:
        return (
            INTEGER_POINTER(),
            lambda _, builder, *__: builder.module.globals.get(name) or ir.GlobalVariable(builder.module, _WORD, name),
        )

    return find


def _caller_for(returned: ir.IntType) -> Any:
    # Every integer is passed as a 64-bit word. On 64-bit platforms C reads an int, a long or either size of
    # sunindextype from its low half, and ignores a last argument that it does not take (SUNDIALS 5 has no context).
    @intrinsic
    def call_address(_: Any, address: types.Type, *given: types.Type) -> Any:
        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = []
            for index, kind in enumerate(signature.args[1]):
                value = builder.extract_value(arguments[1], index)
                if isinstance(kind, types.Array):
                    value = context.make_array(kind)(context, builder, value).data
                elif isinstance(kind, types.Integer | types.Boolean):
                    value = context.cast(builder, value, kind, types.int64)
                values.append(value)
            function = ir.FunctionType(returned, [value.type for value in values])
            return builder.sext(builder.call(builder.inttoptr(arguments[0], function.as_pointer()), values), _WORD)

        return types.int64(types.int64, types.StarArgTuple.from_types([types.unliteral(kind) for kind in given])), lower

    return call_address


call = _caller_for(ir.IntType(32))
"""`call(address, *arguments)` for a C function that returns an int, or nothing."""
call_for_word = _caller_for(_WORD)
"""The same for one that returns a pointer or a 64-bit integer."""


@routine
def copy(source: Pointer, target: Pointer, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


@routine
def fill(target: Pointer, count: int, value: float) -> None:
    for index in range(count):
        target[index] = value


@routine
def add_multiple(factor: float, source: Pointer, target: Pointer, count: int) -> None:
    if factor != 0:
        for index in range(count):
            target[index] += factor * source[index]

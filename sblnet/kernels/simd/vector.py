"""The numba type of a SIMD vector, its operators, and `traced`, which defines functions of it."""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils, errors, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import (
    lower_builtin,
    lower_cast,
    make_attribute_wrapper,
    models,
    register_model,
)

from sblnet.kernels.simd.ir import Complex, Real, alike

_ELEMENTS: dict[Any, ir.Type] = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.boolean: ir.IntType(1),
    types.uint64: ir.IntType(64),
}
_SCALARS = (types.Number, types.Boolean)


class Vector(types.Type):
    """`width` lanes of `part`. A number converts to it by broadcasting."""

    def __init__(self, part: types.Type, width: int) -> None:
        self.part, self.width = part, width
        super().__init__(f"{type(self).__name__}({part} x {width})")

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        number = isinstance(other, (types.Integer, types.Float))
        return Conversion.safe if number and self.part != types.boolean else None

    def unify(self, context: Any, other: types.Type) -> "Vector | None":
        return self if self.can_convert_from(context, other) else None


class ComplexVector(Vector):
    """A vector of real parts and one of imaginary parts."""

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        fits = isinstance(other, types.Number) or other == Vector(self.part, self.width)
        return Conversion.safe if fits else None


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, _llvm_type(kind))


@register_model(ComplexVector)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        part = Vector(kind.part, kind.width)
        super().__init__(manager, kind, [("real", part), ("imag", part)])


def wrap(builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Any:
    """An LLVM value as something to calculate with."""
    if isinstance(kind, (ComplexVector, types.Complex)):
        return Complex(*(Real(builder, builder.extract_value(value, k)) for k in range(2)))
    return Real(builder, value)


def unwrap(builder: ir.IRBuilder, x: Any) -> ir.Value:
    """The inverse of `wrap`, also for tuples."""
    if isinstance(x, Complex):
        return cgutils.make_anonymous_struct(builder, [x.real.value, x.imag.value])
    if isinstance(x, tuple):
        return cgutils.pack_array(builder, [unwrap(builder, item) for item in x])
    return x.value


def traced(function: Callable[..., Any]) -> Any:
    """Make a function of `ir.Real` and `ir.Complex` values callable in kernels, and inline.

    It runs as plain Python while a kernel compiles, so its loops unroll, its lane orders are
    constants, and it costs next to no compile time. It may return a tuple of like values.
    """
    _define(function, function, (types.VarArg(types.Any),))
    return function


def _define(key: Any, function: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
    @cache
    def result_type(kinds: tuple[types.Type, ...]) -> types.Type:
        # A rehearsal in a scratch module shows what the function returns.
        shape = ir.FunctionType(ir.VoidType(), [_llvm_type(kind) for kind in kinds])
        scratch = ir.Function(ir.Module(), shape, "rehearsal")
        builder = ir.IRBuilder(scratch.append_basic_block())
        try:
            return _numba_type(function(*map(wrap, [builder] * len(kinds), kinds, scratch.args)))
        except (TypeError, AttributeError) as error:
            raise errors.TypingError(f"{key.__name__}{kinds}: {error}") from error

    def generic(self: Any, args: tuple[types.Type, ...], keywords: Any) -> Any:
        plain = all(isinstance(kind, (Vector, *_SCALARS)) for kind in args)
        if keywords or not plain or not any(isinstance(kind, Vector) for kind in args):
            return None
        # Scalars arrive in double precision and are narrowed to the vector's: 0.5·x stays float32.
        kinds = tuple(map(_widened, args))
        return result_type(kinds)(*kinds)

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return unwrap(builder, function(*map(wrap, [builder] * len(args), signature.args, args)))

    template = type(key.__name__, (AbstractTemplate,), {"key": key, "generic": generic})
    infer_global(key, types.Function(template))
    for pattern in patterns:
        lower_builtin(key, *pattern)(lower)


def _widened(kind: types.Type) -> types.Type:
    if isinstance(kind, Vector):
        return kind
    return types.complex128 if isinstance(kind, types.Complex) else types.float64


def _llvm_type(kind: Any) -> ir.Type:
    real = isinstance(kind, Vector)
    part = ir.VectorType(_ELEMENTS[kind.part], kind.width) if real else ir.DoubleType()
    paired = isinstance(kind, (ComplexVector, types.Complex))
    return ir.LiteralStructType([part, part]) if paired else part


def _numba_type(x: Any) -> types.Type:
    if isinstance(x, tuple):
        return types.UniTuple(_numba_type(x[0]), len(x))
    kind, width = x.real.value.type, len(x.real)
    part = next(k for k, v in _ELEMENTS.items() if v == (kind.element if width else kind))
    if isinstance(x, Complex):
        return (
            ComplexVector(part, width) if width else getattr(types, f"complex{2 * part.bitwidth}")
        )
    return Vector(part, width) if width else part


@lower_cast(types.Number, Vector)
@lower_cast(Vector, ComplexVector)
def _broadcast(context: Any, builder: ir.IRBuilder, source: Any, target: Any, value: Any) -> Any:
    kind = _widened(source)
    x = wrap(builder, kind, context.cast(builder, value, source, kind))
    zero = Real(builder, _llvm_type(Vector(target.part, target.width))(None))
    if isinstance(target, ComplexVector):
        imag = zero.like(x.imag) if isinstance(x, Complex) else zero
        return unwrap(builder, Complex(zero.like(x.real), imag))
    return zero.like(x).value


def _define_operators() -> None:
    binary = ((Vector, Vector), (Vector, types.Number), (types.Number, Vector))
    for name in ("add", "sub", "mul", "truediv", "and", "or"):
        function = getattr(operator, f"__{name}__")
        _define(function, function, *binary)
        _define(getattr(operator, f"__i{name}__"), function, *binary)
    relations = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
    for name, sign in relations.items():
        _define(getattr(operator, name), lambda a, b, sign=sign: a.compare(sign, b), *binary)
    for unary in (operator.neg, operator.invert, abs):
        _define(unary, unary, (Vector,))
    _define(complex, lambda real, imag: Complex(*alike(real, imag)), *binary)
    make_attribute_wrapper(ComplexVector, "real", "real")
    make_attribute_wrapper(ComplexVector, "imag", "imag")


_define_operators()

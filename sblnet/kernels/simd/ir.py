"""LLVM vector values with Python's operators: arithmetic on them emits instructions."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

_FUSE = ("contract",)  # a·b + c may be one instruction; nothing is ever reordered.


class Real:
    """A vector of floats, a mask, or a scalar that is broadcast when it meets a vector."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def __len__(self) -> int:
        return getattr(self.value.type, "count", 0)

    @property
    def real(self) -> "Real":
        return self

    @property
    def imag(self) -> "Real":
        return self.like(0.0)

    @property
    def is_double(self) -> bool:
        return self.value.type.element == ir.DoubleType()

    def like(self, other: "Real | float") -> "Real":
        """`other` at the width and precision of this vector."""
        kind, builder = self.value.type, self.builder
        if not isinstance(other, Real):
            return Real(builder, ir.Constant(kind, [other] * len(self)))
        if len(other):
            if other.value.type != kind:
                raise TypeError(f"cannot combine {kind} with {other.value.type}")
            return other
        narrow = builder.fpext if self.is_double else builder.fptrunc
        first = builder.insert_element(kind(None), narrow(other.value, kind.element), index(0))
        return Real(builder, first).take([0] * len(self))

    def emit(self, instruction: str, *operands: Any, **options: Any) -> "Real":
        """One builder instruction on this value and more operands."""
        values = (x.value if isinstance(x, Real) else x for x in operands)
        return Real(
            self.builder, getattr(self.builder, instruction)(self.value, *values, **options)
        )

    def call(self, name: str) -> "Real":
        """An elementwise LLVM intrinsic, such as "sqrt"."""
        kind = self.value.type
        name = f"llvm.{name}.v{len(self)}{kind.element.intrinsic_name}"
        declared = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(kind, [kind]), name
        )
        return Real(self.builder, self.builder.call(declared, [self.value]))

    def take(self, lanes: Sequence[int], more: "Real | None" = None) -> "Real":
        """The given lanes of this vector followed by `more`."""
        order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return self.emit("shuffle_vector", self if more is None else more, order)

    def halves(self) -> "tuple[Real, Real]":
        return self.take(range(len(self) // 2)), self.take(range(len(self) // 2, len(self)))

    def interleave(self, other: "Real") -> "Real":
        """Twice the lanes, taken from the two vectors in turn."""
        return self.take([k // 2 + k % 2 * len(self) for k in range(2 * len(self))], other)

    def resized(self, *, double: bool) -> "Real":
        """The same lanes in double or in single precision, from the other."""
        kind = ir.VectorType(ir.DoubleType() if double else ir.FloatType(), len(self))
        return self.emit("fpext" if double else "fptrunc", kind)

    def as_integers(self) -> "Real":
        """The same bits, for `emit`."""
        return self.emit("bitcast", ir.VectorType(ir.IntType(32 << self.is_double), len(self)))

    def conjugate(self) -> "Real":
        return self

    def __neg__(self) -> "Real":
        return self.emit("fneg", flags=_FUSE)

    def __abs__(self) -> "Real":
        return self.call("fabs")

    def __invert__(self) -> "Real":
        return self.emit("xor", self.like(1))

    def __and__(self, other: "Real") -> "Real":
        return self.emit("and_", other)

    def __or__(self, other: "Real") -> "Real":
        return self.emit("or_", other)

    def _arithmetic(self, instruction: str, a: Any, b: Any) -> Any:
        if isinstance(b, Complex):
            return NotImplemented
        a, b = alike(a, b)
        return a.emit(instruction, b, flags=_FUSE)

    def __add__(self, other: Any) -> Any:
        return self._arithmetic("fadd", self, other)

    def __sub__(self, other: Any) -> Any:
        return self._arithmetic("fsub", self, other)

    def __mul__(self, other: Any) -> Any:
        return self._arithmetic("fmul", self, other)

    def __truediv__(self, other: Any) -> Any:
        return self._arithmetic("fdiv", self, other)

    def __rsub__(self, other: float) -> Any:
        return self._arithmetic("fsub", other, self)

    def __rtruediv__(self, other: float) -> Any:
        return self._arithmetic("fdiv", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def compare(self, relation: str, other: "Real | float") -> "Real":
        """The mask of the lanes where a relation such as "<" holds."""
        a, b = alike(self, other)
        test = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return Real(self.builder, test(relation, a.value, b.value))


class Complex:
    """A real and an imaginary vector, or two such scalars."""

    def __init__(self, real: Real, imag: Real) -> None:
        self.real, self.imag = real, imag

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __abs__(self) -> Real:
        return (self.real * self.real + self.imag * self.imag).call("sqrt")

    def __add__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.real + other.real, self.imag + other.imag)
        return Complex(*alike(self.real + other, self.imag))

    def __sub__(self, other: Any) -> "Complex":
        return self + -other

    def __rsub__(self, other: Any) -> "Complex":
        return -self + other

    def __mul__(self, other: Any) -> "Complex":
        a, b = self.real, self.imag
        if isinstance(other, Complex):
            return Complex(a * other.real - b * other.imag, a * other.imag + b * other.real)
        return Complex(a * other, b * other)

    def __truediv__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return self * (1 / Complex(alike(other.real, self.real)[0], other.imag))
        return self * (1 / alike(other, self.real)[0])

    def __rtruediv__(self, other: Any) -> "Complex":
        a, b = alike(self.real, self.imag, other)[:2]
        return Complex(a, -b) * (other / (a * a + b * b))

    __radd__, __rmul__ = __add__, __mul__


def alike(*values: Any) -> list[Real]:
    """Real values, all broadcast to the first vector among them."""
    for value in values:
        if isinstance(value, Real) and len(value):
            return [value.like(other) for other in values]
    raise TypeError("one operand must be a vector")


def index(number: int) -> ir.Constant:
    """A lane or field number."""
    return ir.IntType(32)(number)

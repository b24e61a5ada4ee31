"""Arrays of vectors, and the ways between them and ordinary arrays. Use them through `lanes`.

`like` is an array, vector or scalar, real or complex, that sets the precision.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, errors, types
from numba.np.arrayobj import populate_array

from sblnet.kernels.simd.ir import Complex, Real, index
from sblnet.kernels.simd.jit import helper, intrinsic
from sblnet.kernels.simd.vector import ComplexVector, Vector, unwrap, wrap

_BYTES = 64


def _vector_of(like: Any, complex_: bool | None = None) -> Vector:
    """The vector type at the precision of `like`, complex if that is, unless told."""
    item = getattr(like, "dtype", like)
    if complex_ is None:
        complex_ = isinstance(item, (types.Complex, ComplexVector))
    part = item.part if isinstance(item, Vector) else getattr(item, "underlying_float", item)
    if not isinstance(part, types.Float):
        raise errors.TypingError(f"{like} has no floating-point precision")
    lanes = item.width if isinstance(item, Vector) else 8 * _BYTES // part.bitwidth
    return (ComplexVector if complex_ else Vector)(part, lanes)


@intrinsic
def width(typing: Any, like: Any) -> Any:
    """The number of lanes, a constant."""
    lanes = _vector_of(like).width
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic
def splat(typing: Any, value: Any, like: Any) -> Any:
    """A real or complex scalar in every lane."""
    kind = _vector_of(like, isinstance(value, types.Complex))
    return kind(kind, like), lambda context, builder, signature, args: args[0]


def _allocator(complex_: bool) -> Any:
    def allocate(typing: Any, shape: Any, like: Any) -> Any:
        """A zeroed array of vectors; `shape` is a number or a tuple."""
        axes = len(shape) if isinstance(shape, types.BaseTuple) else 0
        kind = types.Array(_vector_of(like, complex_), max(axes, 1), "C")

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, args[0]) if axes else [args[0]]
            item = context.get_data_type(kind.dtype)
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            alignment = context.get_abi_alignment(item)
            memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], alignment)
            data = context.nrt.meminfo_data(builder, memory)
            cgutils.memset(builder, data, strides[0], 0)
            array = context.make_array(kind)(context, builder)
            data = builder.bitcast(data, item.as_pointer())
            populate_array(array, data, sizes, strides[1:], strides[-1], memory)
            return array._getvalue()

        return kind(types.UniTuple(types.intp, axes) if axes else types.intp, like), emit

    return intrinsic(allocate)


zeros = _allocator(False)
complex_zeros = _allocator(True)


class _Memory:
    """An array argument of an intrinsic."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.kind = context, builder, kind
        self.array = context.make_array(kind)(context, builder, value)

    def pointer(self, *at: Any) -> Any:
        return cgutils.get_item_pointer(self.context, self.builder, self.kind, self.array, at)

    def parts(self, part: Any, *at: Any) -> list[Any]:
        """Pointers to the one or two values of type `part` in an item."""
        first = self.builder.bitcast(self.pointer(*at), part.as_pointer())
        paired = isinstance(self.kind.dtype, (types.Complex, ComplexVector))
        return [self.builder.gep(first, [index(k)]) for k in range(1 + paired)]

    def rows(self, first: Any, lanes: int) -> list[Any]:
        """The row of each lane, with the last row standing in for those past the end."""
        builder = self.builder
        last = builder.sub(builder.extract_value(self.array.shape, 0), first.type(1))
        rows = [builder.add(first, first.type(lane)) for lane in range(lanes)]
        return [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]

    def by_lane(self, kind: Vector, places: list[tuple[Any, ...]]) -> list[list[Any]]:
        """For each lane, pointers to the scalar parts of the item at its place."""
        return [self.parts(self.context.get_value_type(kind.part), *at) for at in places]

    def read(self, kind: Vector, places: list[tuple[Any, ...]]) -> Any:
        builder, parts = self.builder, []
        for pointers in zip(*self.by_lane(kind, places), strict=True):
            part = ir.VectorType(self.context.get_value_type(kind.part), kind.width)(None)
            for lane, pointer in enumerate(pointers):
                part = builder.insert_element(part, builder.load(pointer), index(lane))
            parts.append(Real(builder, part))
        return unwrap(builder, Complex(*parts) if len(parts) == 2 else parts[0])

    def write(self, kind: Vector, places: list[tuple[Any, ...]], value: Any) -> None:
        x = wrap(self.builder, kind, value)
        # Downwards, so that the last row's own lane overwrites those that stood past the end.
        for lane, pointers in reversed(list(enumerate(self.by_lane(kind, places)))):
            for part, pointer in zip((x.real, x.imag), pointers, strict=False):
                self.builder.store(self.builder.extract_element(part.value, index(lane)), pointer)


@intrinsic
def read_column(typing: Any, rows: Any, first: Any, column: Any) -> Any:
    """The vector `rows[first : first + width, column]`; lanes past the end repeat the last row."""
    kind = _vector_of(rows)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = _Memory(context, builder, rows, args[0])
        return memory.read(kind, [(row, args[2]) for row in memory.rows(args[1], kind.width)])

    return (kind(rows, types.intp, types.intp), emit) if rows.ndim == 2 else None


@intrinsic
def write_column(typing: Any, value: Any, rows: Any, first: Any, column: Any) -> Any:
    """`rows[first : first + width, column] = value`, without the lanes past the end."""
    kind = _vector_of(rows)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        memory = _Memory(context, builder, rows, args[1])
        memory.write(kind, [(row, args[3]) for row in memory.rows(args[2], kind.width)], args[0])

    return (types.void(kind, rows, types.intp, types.intp), emit) if rows.ndim == 2 else None


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    """The vector `array[at : at + lanes]`, for a contiguous real 1-D array and constant `lanes`."""
    if not isinstance(lanes, types.IntegerLiteral) or (array.ndim, array.layout) != (1, "C"):
        return None
    kind = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = _Memory(context, builder, array, args[0])
        return builder.load(memory.parts(context.get_value_type(kind), args[1])[0], align=1)

    return kind(array, types.intp, lanes), emit


@intrinsic
def store(typing: Any, value: Any, array: Any, at: Any) -> Any:
    """`array[at : at + lanes] = value`, the inverse of `load`."""
    if (array.ndim, array.layout, array.dtype) != (1, "C", value.part):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        memory = _Memory(context, builder, array, args[1])
        builder.store(args[0], memory.parts(args[0].type, args[2])[0], align=1)

    return types.void(value, array, types.intp), emit


def _tile_mover(inwards: bool) -> Any:
    def move(typing: Any, rows: Any, first: Any, block: Any, column: Any) -> Any:
        """Transpose 64 bytes of each lane's row, in registers."""
        if block.dtype != _vector_of(rows) or (rows.ndim, block.ndim) != (2, 1):
            raise errors.TypingError(f"{block} does not hold the rows of {rows}")
        lanes, paired = block.dtype.width, isinstance(block.dtype, ComplexVector)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            vector, at = context.get_value_type(_vector_of(rows, False)), args[3]
            plain = _Memory(context, builder, rows, args[0])
            packed = _Memory(context, builder, block, args[2])
            outer = [plain.parts(vector, row, at)[0] for row in plain.rows(args[1], lanes)]
            items = [builder.add(at, at.type(k)) for k in range(lanes >> paired)]
            inner = [part for item in items for part in packed.parts(vector, item)]
            sources, targets = (outer, inner) if inwards else (inner, outer)
            tile = [Real(builder, builder.load(source, align=1)) for source in sources]
            for _ in range(lanes.bit_length() - 1):
                pairs = zip(tile[: lanes // 2], tile[lanes // 2 :], strict=True)
                tile = [half for a, b in pairs for half in a.interleave(b).halves()]
            for x, target in reversed(list(zip(tile, targets, strict=True))):
                builder.store(x.value, target, align=1)

        return types.void(rows, types.intp, block, types.intp), emit

    return intrinsic(move)


_read_tile = _tile_mover(True)
_write_tile = _tile_mover(False)


@helper
def _tiling(rows: Any) -> tuple[int, int]:
    """How many columns whole tiles cover, and how many one does."""
    tile = _BYTES // rows.itemsize
    return rows.shape[1] // tile * tile * (rows.strides[1] == rows.itemsize), tile


@helper
def read_rows(rows: Any, first: int, block: Any) -> None:
    """Put `rows[first + l]` of [rows, N] in lane l of `block[:N]`, as `read_column` would."""
    tiled, tile = _tiling(rows)
    for column in range(0, tiled, tile):
        _read_tile(rows, first, block, column)
    for column in range(tiled, rows.shape[1]):
        block[column] = read_column(rows, first, column)


@helper
def write_rows(block: Any, rows: Any, first: int) -> None:
    """Put lane l of `block[:N]` in `rows[first + l]` of [rows, N], where there is such a row."""
    tiled, tile = _tiling(rows)
    for column in range(0, tiled, tile):
        _write_tile(rows, first, block, column)
    for column in range(tiled, rows.shape[1]):
        write_column(block[column], rows, first, column)

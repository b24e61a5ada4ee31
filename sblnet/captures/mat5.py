"""The elements of a MATLAB v5 to v7 file.

SciPy cannot list a file that holds an object, and changes the classes of what it writes back. So
arrays are found here by their tags, and a copy keeps the bytes of everything else.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sblnet.captures.arrays import Arrays
from sblnet.captures.limits import (
    MAX_ARRAY_BYTES,
    MAX_NESTING,
    MAX_VARIABLES,
    check_number_of,
    check_size,
)

_HEADER, _SUBSYSTEM = 128, slice(116, 124)
_MATRIX, _COMPRESSED = 14, 15
_CODES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 9}
_CODES |= {"i8": 12, "u8": 13}
_TYPES = {code: name for name, code in _CODES.items()}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_STRUCT, _DOUBLE, _LOGICAL, _COMPLEX = 2, 6, 0x200, 0x800


class _Element(NamedTuple):
    kind: int
    body: memoryview
    whole: memoryview  # With its tag and its padding.


class _Matrix(NamedTuple):
    """A numeric array or a single structure. `head` is all before its values or its `fields`."""

    flags: int
    shape: tuple[int, ...]
    name: str
    head: list[_Element]
    parts: list[_Element]
    fields: list[str]


def damaged(why: object) -> ValueError:
    return ValueError(f"this is not a MATLAB file, or it is truncated: {why}")


class File:
    """The numeric arrays in the bytes of a file, by names such as "structure.field".

    Attributes:
        shapes: Of each array.
        unread: The bytes of the largest cell, object or text.
    """

    def __init__(self, data: bytes) -> None:
        self._header = data[:_HEADER]
        if not (order := {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])):
            raise damaged("it has no header")
        self._order, self._seen, self.unread = order, 0, 0
        self._stored = self._elements(memoryview(data)[_HEADER:])
        self._arrays: dict[str, _Matrix] = {}
        try:
            sizes = [self._unpacked_size(element) for element in self._stored]
            check_size("unpacked, the file", sum(sizes), MAX_ARRAY_BYTES)
            self._variables = list(map(self._variable, self._stored, sizes))
            for matrix, size in zip(self._variables, sizes, strict=True):
                if matrix and matrix.name:  # The one without a name holds the objects' data.
                    self._arrays.update(self._walk(matrix, matrix.name))
                else:
                    self.unread = max(self.unread, size)
        except (zlib.error, struct.error, IndexError) as error:
            raise damaged(error) from None
        self.shapes = {name: matrix.shape for name, matrix in self._arrays.items()}

    def load(self, name: str) -> np.ndarray:
        """An array in its class. Complex integers are records of "real" and "imag"."""
        matrix = self._arrays[name]
        kind, count = np.dtype(_CLASSES[matrix.flags & 0xFF]), math.prod(matrix.shape)
        if matrix.flags & _COMPLEX:
            pair = [("real", kind), ("imag", kind)]
            kind = np.result_type(kind, "F") if kind.kind == "f" else np.dtype(pair)
        # MATLAB stores doubles that are whole as smaller integers.
        check_size(f"unpacked, the variable {name!r}", count * kind.itemsize, MAX_ARRAY_BYTES)
        array = np.empty(count, kind)
        if len(targets := _parts(array)) != len(matrix.parts):
            raise damaged(f"{name!r} lacks its values")
        for target, part in zip(targets, matrix.parts, strict=True):
            stored = np.dtype(self._order + _TYPES.get(part.kind, "V1"))
            if stored.kind == "V" or len(part.body) != count * stored.itemsize:
                raise damaged(f"the values of {name!r} do not fill it")
            target[:] = np.frombuffer(part.body, stored)
        return array.reshape(matrix.shape, order="F")

    def save(self, path: Path, arrays: Arrays) -> None:
        """Write the file with `arrays` in place of those of their names. New ones are scalars."""
        (subsystem,) = struct.unpack(f"{self._order}Q", self._header[_SUBSYSTEM])
        added = b"".join(self._scalar(n, a) for n, a in arrays.items() if n not in self._arrays)
        header, at = bytearray(self._header), _HEADER
        with path.open("wb") as file:
            file.seek(_HEADER)
            for element, matrix in zip(self._stored, self._variables, strict=True):
                if at == subsystem:  # The objects' data stay last, and the header points to them.
                    file.write(added)
                    header[_SUBSYSTEM], added = struct.pack(f"{self._order}Q", file.tell()), b""
                at += len(element.whole)
                new = self._rebuilt(matrix, matrix.name, arrays) if matrix else None
                if new and element.kind == _COMPRESSED:
                    new = self._tagged(_COMPRESSED, zlib.compress(new))
                file.write(new or element.whole)
            file.write(added)
            file.seek(0)
            file.write(header)

    def _elements(self, data: memoryview) -> list[_Element]:
        elements, at = [], 0
        while at < len(data):
            if at + 8 > len(data):
                raise damaged("it ends inside a tag")
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:  # Up to four bytes share the eight of their tag.
                kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if not kind or start + size > min(end, len(data)):
                raise damaged("a variable runs past the end")
            elements.append(_Element(kind, data[start : start + size], data[at:end]))
            check_number_of("variables", len(elements), MAX_VARIABLES)
            at = end
        return elements

    def _unpacked_size(self, element: _Element) -> int:
        if element.kind != _COMPRESSED:
            return len(element.whole)
        tag = zlib.decompressobj().decompress(element.body[:4096], 8)
        return 8 + struct.unpack(f"{self._order}II", tag)[1]

    def _variable(self, element: _Element, size: int) -> _Matrix | None:
        if element.kind == _COMPRESSED:
            # Asking for a little more reaches the checksum.
            data = memoryview(zlib.decompressobj().decompress(element.body, size + 8))
            if len(data) != size:
                raise damaged("a variable does not unpack to its size")
            element = _Element(_MATRIX, data[8:], data)
        return self._matrix(element)

    def _matrix(self, element: _Element) -> _Matrix | None:
        """The parts of an array, unless it is empty, text, logical, sparse, a cell or an object."""
        if element.kind != _MATRIX or not element.body:
            return None
        (flags,) = struct.unpack_from(f"{self._order}I", element.body, 8)
        if flags & _LOGICAL or flags & 0xFF not in (_STRUCT, *_CLASSES):
            return None
        rank = struct.unpack_from(f"{self._order}I", element.body, 20)[0] // 4
        shape = struct.unpack_from(f"{self._order}{min(rank, 32)}I", element.body, 24)
        is_struct = flags & 0xFF == _STRUCT
        if is_struct and math.prod(shape) != 1:
            return None
        parts = self._elements(element.body)
        name = bytes(parts[2].body).decode(errors="replace")
        if not is_struct:
            return _Matrix(flags, shape, name, parts[:3], parts[3:], [])
        (width,) = struct.unpack(f"{self._order}I", parts[3].body)
        names = (bytes(parts[4].body[k * width :][:width]) for k in range(len(parts) - 5))
        fields = [name.partition(b"\0")[0].decode(errors="replace") for name in names]
        return _Matrix(flags, shape, name, parts[:5], parts[5:], fields)

    def _walk(self, matrix: _Matrix, name: str, depth: int = 0) -> Iterator[tuple[str, _Matrix]]:
        self._seen += 1
        check_number_of("variables", self._seen, MAX_VARIABLES)
        check_number_of("levels of structures", depth, MAX_NESTING)
        if matrix.flags & 0xFF != _STRUCT:
            yield name, matrix
        for field, part in zip(matrix.fields, matrix.parts, strict=False):
            if inner := self._matrix(part):
                yield from self._walk(inner, f"{name}.{field}", depth + 1)
            else:
                self.unread = max(self.unread, len(part.body))

    def _rebuilt(self, matrix: _Matrix, name: str, arrays: Arrays) -> bytes | None:
        """The element with new values in it, or None if it has none of `arrays`."""
        pieces: list[bytes | memoryview] = [element.whole for element in matrix.head]
        if name in arrays and not matrix.fields:
            pieces += map(self._values, _parts(arrays[name].ravel("F")))
        elif any(other.startswith(f"{name}.") for other in arrays):
            for field, part in zip(matrix.fields, matrix.parts, strict=True):
                inner = self._matrix(part)
                new = self._rebuilt(inner, f"{name}.{field}", arrays) if inner else None
                pieces.append(new or part.whole)
        else:
            return None
        return self._tagged(_MATRIX, b"".join(pieces))

    def _scalar(self, name: str, value: np.ndarray) -> bytes:
        flags, shape = self._values(np.array([_DOUBLE, 0], "u4")), self._values(np.ones(2, "i4"))
        label = self._tagged(_CODES["i1"], name.encode())
        return self._tagged(_MATRIX, flags + shape + label + self._values(value))

    def _values(self, array: np.ndarray) -> bytes:
        kind = array.dtype.str[1:]
        return self._tagged(_CODES[kind], array.astype(self._order + kind).tobytes())

    def _tagged(self, kind: int, body: bytes) -> bytes:
        padding = bytes(0 if kind == _COMPRESSED else -len(body) % 8)
        return struct.pack(f"{self._order}II", kind, len(body)) + body + padding


def _parts(array: np.ndarray) -> list[np.ndarray]:
    """Views of the real part, and of the imaginary one if there is one."""
    if array.dtype.names:
        return [array["real"], array["imag"]]
    return [array.real, array.imag] if array.dtype.kind == "c" else [array]

"""Between Arrow and NumPy by way of buffers.

pyarrow's own conversions, and any Python scalar given to its functions, import pandas, which takes as long
as reading a million rows.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

Mask: TypeAlias = NDArray[np.bool_]


def from_numpy(values: NDArray[Any], valid: Mask | None = None) -> pa.Array:
    """Numbers or booleans, without a copy where they are contiguous."""
    flat = np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("="))
    data = _bits(flat) if flat.dtype == np.bool_ else pa.py_buffer(flat)
    return pa.Array.from_buffers(pa.from_numpy_dtype(flat.dtype), len(flat), [_bits(valid), data])


def to_numpy(array: pa.Array, dtype: DTypeLike, *, missing: float) -> NDArray[Any]:
    """An array whose values are stored as `dtype`; a view if none is missing."""
    if len(array) == array.null_count:
        return np.full(len(array), missing, dtype)
    values = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
    return np.where(to_mask(array.is_valid()), values, missing) if array.null_count else values


def to_mask(array: pa.Array) -> Mask:
    """A boolean array, with false for a missing value."""
    if len(array) == 0:
        return np.zeros(0, np.bool_)
    bits = np.frombuffer(array.buffers()[1], np.uint8)
    mask = np.unpackbits(bits, count=array.offset + len(array), bitorder="little")[array.offset :]
    return mask.view(np.bool_) & to_mask(array.is_valid()) if array.null_count else mask.view(np.bool_)


def strings(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode("utf-8", "replace") for text in texts]
    offsets = np.zeros(len(encoded) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, encoded), np.int32, len(encoded)), out=offsets[1:])
    return from_parts(offsets, b"".join(encoded))


def from_unicode(texts: NDArray[np.str_]) -> pa.Array | None:
    """NumPy's fixed-width text, if it is all ASCII."""
    width = texts.dtype.itemsize // 4
    points = np.ascontiguousarray(texts, f"U{width}").view(np.uint32)
    if not 0 < len(points) < 2**31 or points.max() > 127:
        return None
    data = points.astype(np.uint8)
    if data.all():
        return from_parts(np.arange(0, len(data) + 1, width, dtype=np.int32), data.data)
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.char.str_len(texts), out=offsets[1:])
    data = data[data != 0]
    return from_parts(offsets, data.data) if len(data) == offsets[-1] else None


def string(text: str) -> pa.Scalar:
    return strings([text])[0]


def to_parts(text: pa.Array) -> tuple[NDArray[np.int32], memoryview]:
    """The offsets of a string array, from 0, and the bytes that they point into."""
    _, offset_buffer, data = text.buffers()
    if len(text) == 0 or data is None:
        return np.zeros(len(text) + 1, np.int32), memoryview(b"")
    offsets = np.frombuffer(offset_buffer, np.int32, text.offset + len(text) + 1)[text.offset :]
    return offsets - offsets[0] if offsets[0] else offsets, memoryview(data)[offsets[0] : offsets[-1]]


def from_parts(offsets: NDArray[np.int32], data: bytes | memoryview, valid: Mask | None = None) -> pa.Array:
    buffers = [_bits(valid), pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def no_text(text: pa.Array) -> Mask:
    """Which strings are missing or of length 0."""
    offsets, _ = to_parts(text)
    empty: Mask = offsets[1:] == offsets[:-1]
    return empty | to_mask(text.is_null()) if text.null_count else empty


def is_ascii(text: pa.Array) -> bool:
    return bool(np.frombuffer(to_parts(text)[1], np.uint8).max(initial=0) < 128)


def joined(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array; a column of one chunk is not copied."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _bits(mask: Mask | None) -> pa.Buffer | None:
    return None if mask is None else pa.py_buffer(np.packbits(mask, bitorder="little"))

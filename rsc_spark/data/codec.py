"""The one way in which values become bytes, to travel between processes or to be saved in a checkpoint.

It is a compressed pickle, in which each array of integers has the narrowest type that holds its values.
"""

from __future__ import annotations

import io
import pickle
import struct
from typing import Any

import numpy as np
import pyarrow as pa

_COMPRESSION = pa.Codec("zstd", 1)
_SIZE = struct.Struct("<Q")
_PLAIN_NAMES = {("builtins", "int"), ("builtins", "float"), ("builtins", "bool"), ("numpy", "dtype")}


def encode(value: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, protocol=5).dump(value)
    return _SIZE.pack(stream.tell()) + _COMPRESSION.compress(stream.getbuffer(), asbytes=True)


def decode(data: bytes | pa.Buffer, *, trusted: bool = True) -> Any:
    """Data that is not `trusted` may hold only numbers, arrays and this package's named tuples, so it runs no code."""
    pickled = _COMPRESSION.decompress(memoryview(data)[_SIZE.size :], _SIZE.unpack_from(data)[0])
    return pickle.loads(pickled) if trusted else _PlainUnpickler(io.BytesIO(pickled)).load()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            stored = np.ascontiguousarray(value, _narrowest_type(value))
            return _to_array, (
                pickle.PickleBuffer(stored.ravel().view(np.uint8).data),
                stored.dtype,
                value.dtype,
                value.shape,
            )
        if isinstance(value, np.number | np.bool_):
            return type(value.item()), (value.item(),)
        # Arrow's own pickle of a slice has all of the array that it was cut from.
        if isinstance(value, pa.Table):
            return _to_table, (_to_ipc(value),)
        if isinstance(value, pa.Array):
            return _to_column, (_to_ipc(pa.table([value], ["values"])),)
        return NotImplemented


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _PLAIN_NAMES or (module, name) == (__name__, _to_array.__name__):
            return super().find_class(module, name)
        if module.startswith("rsc_spark.") and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and issubclass(found, tuple):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data.")


def _narrowest_type(array: np.ndarray) -> np.dtype[Any]:
    if array.dtype.kind not in "iu" or array.itemsize == 1 or not array.size:
        return array.dtype
    least, most = int(array.min()), int(array.max())
    return np.min_scalar_type(most if least >= 0 else min(least, -most - 1))


def _to_array(data: bytes, stored: np.dtype[Any], dtype: np.dtype[Any], shape: tuple[int, ...]) -> np.ndarray:
    """The array is writable, because Numba would compile again for a read-only one."""
    array = np.frombuffer(data, stored).astype(dtype, copy=False).reshape(shape)
    return array if array.flags.writeable else array.copy()


def _to_ipc(table: pa.Table) -> pickle.PickleBuffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return pickle.PickleBuffer(sink.getvalue())


def _to_table(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(data)).read_all()


def _to_column(data: bytes) -> pa.Array:
    column = _to_table(data).column(0)
    return column.chunk(0) if column.num_chunks else pa.array([], column.type)

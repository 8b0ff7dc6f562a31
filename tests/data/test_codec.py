"""Values come back from their bytes as they went, and bytes that are not trusted give only plain data."""

import pickle
import struct

import numpy as np
import pyarrow as pa
import pytest

from rsc_spark.data import codec
from rsc_spark.pipeline.warm_start import FirstThreshold

ARRAYS = {
    "empty": np.empty((0, 3), np.int64),
    "no axes": np.array(7),
    "one byte": np.array([0, 255]),
    "just past one byte": np.array([-1, 128]),
    "just past four bytes": np.array([-(2**31) - 1, 0]),
    "the limits": np.array([-(2**63), 2**63 - 1]),
    "unsigned": np.array([0, 2**64 - 1], np.uint64),
    "narrow already": np.array([-128, 127], np.int8),
    "strided": np.arange(24, dtype=np.int32).reshape(4, 6)[::2, ::-3],
    "transposed": np.arange(6).reshape(2, 3).T,
    "doubles": np.array([0.1, -0.0, np.inf, np.nan]),
    "flags": np.array([True, False]),
    "records": np.array([(1, 2**40)], np.dtype([("item", np.int32), ("size", np.int64)], align=True)),
    "read-only": np.frombuffer(bytes(range(8)), np.uint8),
}


def sent(value, **trust):
    return codec.decode(codec.encode(value), **trust)


@pytest.mark.parametrize("trusted", [True, False])
@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_keeps_its_type_shape_and_values_and_is_writable(name, trusted):
    array, back = ARRAYS[name], sent(ARRAYS[name], trusted=trusted)
    assert (back.dtype, back.shape, repr(back.tolist())) == (array.dtype, array.shape, repr(array.tolist()))
    assert back.flags.writeable and back.flags.c_contiguous


@pytest.mark.parametrize(
    "column",
    [
        pa.array(["a", None, "é"])[1:],
        pa.array([], pa.string()),
        pa.array([[1], [], None]),
        pa.array(["a", "b", "a"]).dictionary_encode(),
        pa.array([1], pa.timestamp("ns", "Asia/Tokyo")),
    ],
    ids=lambda column: str(column.type),
)
def test_arrow_arrays_and_tables_come_back_equal(column):
    table = pa.table({"values": column})
    assert sent([column, table, table[:0]]) == [column, table, table[:0]]


def test_a_slice_does_not_carry_what_it_was_cut_from():
    column = pa.array(np.random.default_rng(0).random(100_000))
    assert len(codec.encode([column[5:8], pa.table({"values": column})[5:8]])) < 1000


def test_plain_data_needs_no_trust_and_may_be_in_an_arrow_buffer():
    value = [FirstThreshold(np.int64(3), np.True_), {"seconds": np.float64(0.5)}, (None, b"x", 2**70)]
    back = codec.decode(pa.py_buffer(codec.encode(value)), trusted=False)
    assert (back, type(back[0])) == (value, FirstThreshold)


def test_a_call_in_data_that_is_not_trusted_is_refused_and_not_made(tmp_path):
    class Call:
        def __reduce__(self):
            return (tmp_path / "made").touch, ()

    data = codec.encode(Call())
    with pytest.raises(pickle.UnpicklingError, match="is not plain data"):
        codec.decode(data, trusted=False)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("builtins", "eval"),
        ("numpy", "load"),
        ("rsc_spark.data.codec", "decode"),
        ("rsc_spark.data.codec", "pickle.loads"),
        ("rsc_spark.options.definitions", "Options"),
        ("rsc_spark.__main__", "main"),
    ],
)
def test_data_that_is_not_trusted_can_name_no_code(module, name):
    pickled = pickle.PROTO + b"\x05" + pickle.GLOBAL + f"{module}\n{name}\n".encode() + pickle.STOP
    data = struct.pack("<Q", len(pickled)) + pa.Codec("zstd").compress(pickled, asbytes=True)
    with pytest.raises(pickle.UnpicklingError, match="is not plain data"):
        codec.decode(data, trusted=False)

"""Raw samples through pipes."""

import io
import os

import numpy as np
import pytest

from sblnet.captures.pipe import Reader, Writer


class Trickle(io.RawIOBase):
    """Gives and takes a few bytes at a time."""

    def __init__(self, data=b""):
        self.data, self.rng = data, np.random.default_rng(0)

    def read(self, size):
        count = min(size, self.rng.integers(1, 12))
        piece, self.data = self.data[:count], self.data[count:]
        return piece

    def write(self, data):
        self.data += data[:5]
        return len(data[:5])


class Terminal(io.BytesIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("datatype", "stored", "scale"),
    [("cf32_le", "<f4", 1), ("ri16_be", ">i2", 2**15), ("ci8", "i1", 128), ("rf64", "<f8", 1)],
)
def test_short_reads_and_writes(datatype, stored, scale):
    numbers = np.random.default_rng(1).integers(-128, 128, 200).astype(stored)
    reader = Reader(Trickle(numbers.tobytes()), datatype=datatype, sample_rate=4e5)
    blocks = list(reader)
    expected = (numbers.astype(float) / scale).view(complex if datatype[0] == "c" else float)
    assert np.array_equal(np.concatenate(blocks), expected)
    assert all(len(block) and block.flags.writeable for block in blocks)
    assert (reader.length, reader.sample_rate) == (len(expected), 4e5)
    Writer(datatype, out := Trickle()).write(blocks)
    assert out.data == numbers.tobytes()


def test_each_block_passes_before_the_next_is_made():
    ends = os.pipe()
    os.set_blocking(ends[0], False)  # So that a block held back fails the test, and cannot hang it.
    with os.fdopen(ends[0], "rb") as source, os.fdopen(ends[1], "wb") as sink:
        arriving = iter(Reader(source, datatype="rf32_le", iq=True))

        def blocks():
            for value in (1 + 2j, 3 - 4j):
                yield np.array([value])
                assert next(arriving).tolist() == [value]

        Writer("cf32_le", sink).write(blocks())


def test_the_samples_before_a_fault_are_given():
    data = np.array([1, 2, np.nan, 4], "<f4").tobytes()
    blocks = iter(Reader(io.BytesIO(data), datatype="rf32_le"))
    assert next(blocks).tolist() == [1, 2]
    with pytest.raises(ValueError, match="sample 2 is nan"):
        next(blocks)
    with pytest.warns(UserWarning, match="3 bytes into a rf32_le sample"):
        assert [b.tolist() for b in Reader(io.BytesIO(data[:7]), datatype="rf32_le")] == [[1]]


@pytest.mark.parametrize(
    ("stream", "options", "message"),
    [
        (io.BytesIO(), {"datatype": "cu8"}, "before its first sample"),
        (io.BytesIO(b"1234"), {}, "--datatype"),
        (Terminal(), {"datatype": "cu8"}, "input is a terminal"),
        (io.BytesIO(b"RIFF\0\0\0\0WAVE"), {"datatype": "ri16"}, "wav header"),
        (io.BytesIO(b"1234"), {"datatype": "cu8", "channel": 1}, "no channel 1"),
        (io.BytesIO(b"1234"), {"datatype": "cu8", "variable": "x"}, "applies only"),
    ],
)
def test_streams_that_are_refused(stream, options, message):
    with pytest.raises(ValueError, match=message):
        list(Reader(stream, **options))


def test_writing_saturates_and_refuses():
    with pytest.warns(UserWarning, match="2 values saturate"):
        Writer("ri16_le", out := io.BytesIO()).write(np.array([2, 0.5, -2]))
    assert np.frombuffer(out.getvalue(), "<i2").tolist() == [32767, 16384, -32768]
    for block, message in ((1j, "cannot hold complex"), (np.inf, "sample 0 is inf")):
        with pytest.raises(ValueError, match=message):
            Writer("ri16_le", io.BytesIO()).write([np.array([block])])
    with pytest.raises(ValueError, match="output is a terminal"):
        Writer("cu8", Terminal())

"""Recordings that were cut off, piped or overran 4 GiB, and GNU Radio's inline headers."""

import struct
import wave

import numpy as np
import pytest
import scipy.io.wavfile

from sblnet import open_capture, read_capture, write_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNTS = np.random.default_rng(4).integers(-30000, 30000, 600).astype("<i2")
Z = (COUNTS / 32768).view(complex)
LIST = b"LIST" + struct.pack("<I4s4sI2s", 14, b"INFO", b"INAM", 2, b"a")


def head(stated, total=None, channels=2):
    form = struct.pack(
        "<4sIHHIIHH", b"fmt ", 16, 1, channels, 8000, 16000 * channels, 2 * channels, 16
    )
    total = (stated + 36) % 2**32 if total is None else total
    return (
        struct.pack("<4sI4s", b"RIFF", total, b"WAVE") + form + struct.pack("<4sI", b"data", stated)
    )


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (head(0), b""),
        (head(0, 0), b""),
        (head(400), b""),
        (head(1200 + 16), b""),
        (head(0x7FFFF000), b""),
        (head(0x80000000), b"\1\2\3"),
        (head(2**32 - 1, 2**32 - 1), b""),
        (b"RF64\xff\xff\xff\xffWAVEds64\x1c" + bytes(31) + head(2**32 - 1)[12:], b""),
        (head(1200, 1236 + len(LIST)), LIST[:-5]),
    ],
)
def test_all_samples_are_read_and_the_copy_is_whole(start, end, tmp_path):
    (tmp_path / "iq.wav").write_bytes(start + COUNTS.tobytes() + end)
    with pytest.warns(UserWarning, match="cut off|left out"):
        source = open_capture(tmp_path / "iq.wav")
    np.testing.assert_array_equal(source.read(0, 999), Z)
    write_capture(tmp_path / "out.wav", -Z, source)
    assert scipy.io.wavfile.read(tmp_path / "out.wav")[1].ravel().tolist() == (-COUNTS).tolist()
    with wave.open(str(tmp_path / "out.wav")) as file:
        assert file.getnframes() == 300


@pytest.mark.parametrize("end", [b"", LIST])
def test_sizes_that_wrapped_at_4_gib(end, tmp_path):
    with (tmp_path / "iq.wav").open("wb") as file:
        file.write(head(1200, 1236 + len(end)) + COUNTS.tobytes() * 2)
        file.seek(44 + 2**32)  # A sparse file takes no room.
        file.write(COUNTS.tobytes() + end)
    with pytest.warns(UserWarning, match="past 4 GiB"):
        source = open_capture(tmp_path / "iq.wav")
    np.testing.assert_array_equal(source.read(2**30, 999), Z)


def test_what_follows_the_samples(tmp_path):
    path, whole = tmp_path / "iq.wav", head(1200) + COUNTS.tobytes()
    for end in (LIST, b"TAG".ljust(128), b"ID3\3" + bytes(40), b"abcd\2\0\0\0xy"):
        path.write_bytes(whole + end)
        assert open_capture(path).length == 300
    path.write_bytes(whole * 2)
    with pytest.warns(UserWarning, match="last 1,244 bytes are not read"):
        assert open_capture(path).length == 300
    # Samples that happen to spell the name of a chunk.
    path.write_bytes(head(0) + b"abcd\4\0\0\0" + COUNTS.tobytes())
    with pytest.warns(UserWarning, match="cut off"):
        assert open_capture(path).length == 302


def test_further_channels_are_mentioned(tmp_path):
    (tmp_path / "in.wav").write_bytes(head(1200, channels=3) + COUNTS.tobytes())
    with pytest.warns(UserWarning, match="first of 3"):
        open_capture(tmp_path / "in.wav")


def test_a_copy_cannot_state_a_fractional_rate(tmp_path):
    (tmp_path / "iq.wav").write_bytes(head(1200) + COUNTS.tobytes())
    source = open_capture(tmp_path / "iq.wav", sample_rate=1250.75)
    with pytest.warns(UserWarning, match="as 1,251 Hz"):
        write_capture(tmp_path / "out.wav", Z, source)


def test_a_datatype_in_any_spelling(tmp_path):
    (tmp_path / "in.bin").write_bytes(COUNTS.tobytes())
    for datatype in ("CI16_LE", "ci16-le", "ci16le"):
        assert read_capture(tmp_path / "in.bin", datatype=datatype).samples.tolist() == Z.tolist()


def test_a_raw_file_that_ends_inside_a_sample(tmp_path):
    (tmp_path / "in.cs16").write_bytes(COUNTS.tobytes()[:-1])
    with pytest.warns(UserWarning, match="last 3 bytes.*truncated, or not ci16_le"):
        np.testing.assert_array_equal(read_capture(tmp_path / "in.cs16").samples, Z[:-1])


def segment(data, stated=None, rate=25e4):
    fields = {
        "strt": struct.pack(">BQ", 11, 150),
        "bytes": struct.pack(">BQ", 11, len(data) if stated is None else stated),
        "cplx": b"\0",
        "type": struct.pack(">Bi", 3, 1),
        "size": struct.pack(">Bi", 3, 4),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        "rx_rate": struct.pack(">Bd", 4, rate),
        "version": struct.pack(">Bi", 3, 0),
    }
    pairs = (b"\x09\x07\x02\0%c%s%s" % (len(k), k.encode(), v) for k, v in fields.items())
    return b"".join(pairs) + b"\6\6" + data


def test_gnu_radio_headers(tmp_path):
    path, data = tmp_path / "in.dat", COUNTS.tobytes()
    path.write_bytes(segment(data[:400]) + segment(b"") + segment(data[400:]))
    for options in ({}, {"datatype": "ci16_le"}):
        source = open_capture(path, **options)
        assert (source.read(0, 999).tolist(), source.sample_rate) == (Z.tolist(), 25e4)
    write_capture(tmp_path / "out.dat", -Z, source)
    new = (-COUNTS).tobytes()
    assert (tmp_path / "out.dat").read_bytes() == segment(new[:400]) + segment(b"") + segment(
        new[400:]
    )
    path.write_bytes(segment(data[:400]) + segment(data[400:], stated=0))
    with pytest.warns(UserWarning, match="cut off"):
        assert open_capture(path).length == 300
    path.write_bytes(segment(b"", stated=400) * 9)
    with pytest.raises(ValueError, match="detached headers"):
        open_capture(path)
    path.write_bytes(segment(data[:400]) + segment(data[400:], rate=1e3))
    with pytest.raises(ValueError, match="several sample rates"):
        open_capture(path)

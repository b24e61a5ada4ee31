"""Binary formats, against files that other libraries wrote or read."""

import json
import struct
import wave
import zipfile

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf

from sblnet import open_capture, read_capture, write_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(1)
X = RNG.uniform(-0.9, 0.9, 200)
Z = X + 1j * X[::-1]
WIDE = ("i16", "u16", "i32", "u32", "f32", "f64")
COUNTS = RNG.integers(-30000, 30000, (200, 2)).astype("<i2")


def save_sigmf(folder, data, datatype, fields=None, captures=None, annotations=()):
    (folder / "in.sigmf-data").write_bytes(data)
    meta = {
        "global": {"core:datatype": datatype, "core:version": "1.2.0"} | (fields or {}),
        "captures": captures or [{"core:sample_start": 0}],
        "annotations": list(annotations),
    }
    (folder / "in.sigmf-meta").write_text(json.dumps(meta))
    return folder / "in.sigmf-meta"


@pytest.mark.parametrize("field", "rc")
@pytest.mark.parametrize("number", ["i8", "u8", *(n + o for n in WIDE for o in ("_le", "_be"))])
def test_sigmf_datatypes(field, number, tmp_path):
    kind, bits = number[0], int(number[1:].partition("_")[0])
    half = 1 if kind == "f" else 2 ** (bits - 1)
    stored = ((X + (kind == "u")) * half).astype(
        f"{'>' if 'be' in number else '<'}{kind}{bits // 8}"
    )
    source = open_capture(save_sigmf(tmp_path, stored.tobytes(), field + number))
    expected = stored.astype(float) / half - (kind == "u")
    np.testing.assert_array_equal(
        source.read(0, 200), expected.view(complex) if field == "c" else expected
    )
    write_capture(tmp_path / "out.sigmf-data", source.blocks(7), source)
    assert (tmp_path / "out.sigmf-data").read_bytes() == stored.tobytes()


def test_sigmf_channels_headers_and_trailer(tmp_path):
    data = b"abc" + COUNTS[:50].tobytes() + b"defgh" + COUNTS[50:].tobytes() + b"z"
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3},
        {"core:sample_start": 50, "core:header_bytes": 5},
    ]
    fields = {"core:num_channels": 2, "core:trailing_bytes": 1, "core:sample_rate": 8e3}
    save_sigmf(tmp_path, data, "ri16_le", fields, captures)
    for name in ("in", "in.sigmf-data", "in.sigmf-meta"):
        source = open_capture(tmp_path / name, channel=1)
        np.testing.assert_array_equal(source.read(40, 20) * 32768, COUNTS[40:60, 1])
    write_capture(tmp_path / "out.sigmf", X, source)
    write_capture(tmp_path / "copy.sigmf-meta", source.blocks(), source)
    theirs = sigmf.fromfile(str(tmp_path / "copy.sigmf-meta"))
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples() * 32768, COUNTS)
    assert (tmp_path / "copy.sigmf-data").read_bytes() == COUNTS.tobytes()
    with pytest.warns(UserWarning, match="first of two.*--iq.*--channel"):
        first = read_capture(tmp_path / "out.sigmf")
    np.testing.assert_array_equal(first.samples * 32768, COUNTS[:, 0])
    np.testing.assert_allclose(
        read_capture(tmp_path / "out.sigmf", channel=1).samples, X, atol=2**-16
    )


@pytest.mark.parametrize("name", ["out.sigmf-meta", "out.sigmf"])
def test_sigmf_library_accepts_what_is_written(name, tmp_path):
    notes = [{"core:sample_start": 3, "core:sample_count": 9, "core:comment": "é"}]
    fields = {"core:sample_rate": 1e6, "core:description": "a test"}
    source = open_capture(save_sigmf(tmp_path, COUNTS.tobytes(), "ci16_le", fields, None, notes))
    write_capture(tmp_path / name, Z, source)
    theirs = sigmf.fromfile(str(tmp_path / name))  # This checks the checksum.
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples(), Z, atol=2**-15)
    assert theirs.get_annotations() == notes
    assert theirs.get_global_field("core:description") == "a test"

    theirs = sigmf.fromfile(str(source.path))
    theirs.archive(str(tmp_path / "theirs.sigmf"))
    np.testing.assert_array_equal(
        read_capture(tmp_path / "theirs.sigmf").samples, source.read(0, 200)
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"core:sha512": "0" * 128}, "checksum"),
        ({"core:version": "2.0.0"}, "newer"),
        ({"core:datatype": "ci12"}, "unknown datatype"),
        ({"core:sample_rate": -1}, "sample rate"),
        ({"core:num_channels": 0}, "channels"),
        ({"core:num_channels": "two"}, "whole number"),
        ({"core:trailing_bytes": 9999}, "truncated"),
        ({"core:dataset": "../in.sigmf-data"}, "same folder"),
    ],
)
def test_bad_sigmf_metadata(fields, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        open_capture(save_sigmf(tmp_path, COUNTS.tobytes(), "ci16_le", fields))


def test_sigmf_with_a_part_missing(tmp_path):
    path = save_sigmf(
        tmp_path, COUNTS.tobytes(), "ci16_le", annotations=[{"core:sample_start": 900}]
    )
    with pytest.raises(ValueError, match="truncated"):
        open_capture(path)
    (tmp_path / "in.sigmf-data").unlink()
    with pytest.raises(FileNotFoundError, match=r"in\.sigmf-data, is missing"):
        open_capture(path)


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_integers(width, tmp_path):
    half = 2 ** (8 * width - 1)
    whole = [int(v * half) for v in X[:-1]]
    with wave.open(str(tmp_path / "in.wav"), "wb") as file:
        file.setparams((1, width, 8000, 0, "NONE", ""))
        offset = 128 * (width == 1)
        file.writeframes(
            b"".join((v + offset).to_bytes(width, "little", signed=width > 1) for v in whole)
        )
    source = open_capture(tmp_path / "in.wav")
    assert source.sample_rate == 8000
    np.testing.assert_array_equal(source.read(0, 200) * half, whole)
    write_capture(tmp_path / "out.wav", source.blocks(), source)
    assert (tmp_path / "out.wav").read_bytes() == source.path.read_bytes()


def test_stereo_wav_is_ambiguous_unless_marked(tmp_path):
    for name in ("in.wav", "in_IQ.wav"):
        scipy.io.wavfile.write(tmp_path / name, 48000, COUNTS)
    with pytest.raises(ValueError, match=r"--iq.*--channel"):
        read_capture(tmp_path / "in.wav")
    iq = (COUNTS / 32768).view(complex).ravel()
    np.testing.assert_array_equal(read_capture(tmp_path / "in.wav", iq=True).samples, iq)
    np.testing.assert_array_equal(read_capture(tmp_path / "in_IQ.wav").samples, iq)
    np.testing.assert_array_equal(read_capture(tmp_path / "in.wav", channel=1).samples, iq.imag)


def chunk(name, body, size=None):
    return name + struct.pack("<I", size or len(body)) + body + bytes(len(body) % 2)


def test_wav_with_many_data_chunks(tmp_path):
    body = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12001, 48004, 4, 16))
    body += b"".join(
        chunk(b"kiwi", b"stamp") + chunk(b"data", p.tobytes()) for p in np.split(COUNTS, 8)
    )
    (tmp_path / "in.wav").write_bytes(chunk(b"RIFF", body))
    source = open_capture(tmp_path / "in.wav")
    np.testing.assert_array_equal(source.read(10, 99), (COUNTS / 32768).view(complex)[10:109, 0])
    write_capture(tmp_path / "out.wav", Z, source)
    np.testing.assert_allclose(read_capture(tmp_path / "out.wav").samples, Z, atol=2**-15)
    assert (tmp_path / "out.wav").read_bytes().count(b"stamp") == 8
    (tmp_path / "in.wav").write_bytes(chunk(b"RIFF", body)[:-122])  # Between two chunks.
    with pytest.warns(UserWarning, match="cut off"):
        assert open_capture(tmp_path / "in.wav").length == 175


def test_extensible_rf64(tmp_path):
    form = struct.pack("<HHIIHHHHII", 0xFFFE, 1, 96000, 384000, 4, 32, 22, 32, 0, 3) + bytes(12)
    body = b"WAVE" + chunk(b"ds64", struct.pack("<QQQI", 0, 800, 200, 0)) + chunk(b"fmt ", form)
    body += chunk(b"data", X.astype("<f4").tobytes(), 2**32 - 1) + chunk(b"JUNK", bytes(8))
    (tmp_path / "in.wav").write_bytes(chunk(b"RF64", body, 2**32 - 1))
    np.testing.assert_array_equal(read_capture(tmp_path / "in.wav").samples, X.astype("f4"))


def test_raw_files(tmp_path):
    COUNTS.tofile(tmp_path / "in.cs16")
    COUNTS.tofile(tmp_path / "in.dat")
    expected = (COUNTS / 32768).view(complex).ravel()
    np.testing.assert_array_equal(read_capture(tmp_path / "in.cs16").samples, expected)
    with pytest.raises(ValueError, match="--datatype"):
        read_capture(tmp_path / "in.dat")
    source = open_capture(tmp_path / "in.dat", datatype="ci16_le")
    write_capture(tmp_path / "out.dat", source.blocks(), source)
    assert (tmp_path / "out.dat").read_bytes() == COUNTS.tobytes()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_npy_tables(order, turn, tmp_path):
    np.save(tmp_path / "in.npy", np.array(turn(COUNTS), ">i2", order=order))
    with pytest.warns(UserWarning, match="--iq"):
        np.testing.assert_array_equal(read_capture(tmp_path / "in.npy").samples, COUNTS[:, 0])
    source = open_capture(tmp_path / "in.npy", channel=1)
    write_capture(tmp_path / "one.npy", X * 100, source)
    expected = np.c_[COUNTS[:, 0], np.rint(X * 100)]
    np.testing.assert_array_equal(turn(np.load(tmp_path / "one.npy")), expected)
    source = open_capture(tmp_path / "in.npy", iq=True)
    write_capture(tmp_path / "both.npy", source.read(0, 200).conj(), source)
    np.testing.assert_array_equal(turn(np.load(tmp_path / "both.npy")), COUNTS * [1, -1])


def test_pickles_are_never_loaded(tmp_path):
    objects = np.array([{}, {}])
    np.save(tmp_path / "in.npy", objects)
    with pytest.raises(ValueError, match="not numbers"):
        read_capture(tmp_path / "in.npy")
    np.savez(tmp_path / "in.npz", notes=objects, x=X)
    source = open_capture(tmp_path / "in.npz")
    write_capture(tmp_path / "out.npz", -X, source)
    assert sorted(zipfile.ZipFile(tmp_path / "out.npz").namelist()) == ["notes.npy", "x.npy"]


def test_bytes_after_an_array_are_mentioned(tmp_path):
    with (tmp_path / "in.npy").open("wb") as file:
        np.save(file, X)
        np.save(file, X)
    with pytest.warns(UserWarning, match="1,728 bytes after the first array"):
        assert open_capture(tmp_path / "in.npy").length == 200


@pytest.mark.parametrize(
    ("name", "head", "message"),
    [
        ("in.bin", b"AG10", "oscilloscope.*Export"),
        ("in.f32", b"#9000001000WAVEDESC", "oscilloscope.*Export"),
        ("in.wfm", b"", "oscilloscope.*Export"),
        ("in.isf", b":WFMPRE:BYT_NR 2;", "oscilloscope.*Export"),
        ("in.bin", b"<SALEAE>", "logic analyser.*Export"),
        ("in.bin", b"", "export it as CSV.*--datatype"),
        ("in.csv", b"PK\3\4", "spreadsheet"),
        ("in.mat", b"Octave-1-L", "-v7"),
    ],
)
def test_formats_that_are_not_read_are_named(name, head, message, tmp_path):
    (tmp_path / name).write_bytes(head + COUNTS.tobytes())
    with pytest.raises(ValueError, match=message):
        open_capture(tmp_path / name)

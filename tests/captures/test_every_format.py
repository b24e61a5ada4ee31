"""What holds for all formats: round trips, refusals, limits, and that nothing is lost."""

import bz2
import gzip
import lzma
import subprocess
import sys
import tarfile
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

from sblnet import open_capture, read_capture, write_capture
from sblnet.captures import Source, hdf5, mat5, matlab, npz, octave, packing, riff, sigmf
from sblnet.captures.text import lines

pytestmark = pytest.mark.filterwarnings("ignore:.*does not hold")

X = np.random.default_rng(2).normal(size=300) * 1e3
Z = X + 1j * X[::-1]
WITH_RATE = [
    ".sigmf-meta",
    ".sigmf",
    ".wav",
    ".npz",
    ".mat",
    ".h5",
    ".csv",
    ".tsv",
    ".txt",
    ".csv.gz",
]


def save(path, samples, rate=None):
    write_capture(path, samples, Source.of(samples, rate))
    return path


@pytest.mark.parametrize("suffix", [*WITH_RATE, ".npy"])
@pytest.mark.parametrize("samples", [X, Z, Z.astype("F") * 1e-12, X.astype("i2")], ids="XZFi")
@pytest.mark.parametrize("rate", [12001.135, 2e10])
def test_round_trip(suffix, samples, rate, tmp_path):
    capture = read_capture(save(tmp_path / f"out{suffix}", samples, rate))
    np.testing.assert_array_equal(capture.samples, samples)
    assert np.iscomplexobj(capture.samples) == np.iscomplexobj(samples)
    assert capture.sample_rate == (rate if suffix in WITH_RATE else None)


@pytest.mark.parametrize("suffix", [*WITH_RATE, ".npy", ".c64", ".cs16"])
def test_integers_keep_their_scale_in_any_format(suffix, tmp_path):
    np.array([-32768, 32767, 1, -2], "<i2").tofile(tmp_path / "in.sc16")
    source = open_capture(tmp_path / "in.sc16", sample_rate=1e3)
    write_capture(tmp_path / f"out{suffix}", source.blocks(), source)
    np.testing.assert_array_equal(
        read_capture(tmp_path / f"out{suffix}").samples, source.read(0, 2)
    )


def test_other_libraries_read_new_files(tmp_path):
    rate, table = scipy.io.wavfile.read(save(tmp_path / "out.wav", Z, 48e3))
    np.testing.assert_array_equal(table[:, 0] + 1j * table[:, 1], Z)
    assert rate == 48000
    np.testing.assert_array_equal(
        scipy.io.loadmat(save(tmp_path / "out.mat", Z))["samples"][:, 0], Z
    )
    np.testing.assert_array_equal(np.load(save(tmp_path / "out.npz", Z))["samples"], Z)
    np.testing.assert_array_equal(np.loadtxt(save(tmp_path / "out.txt", Z, 1e3), complex), Z)


@pytest.mark.parametrize("suffix", [".wav", ".txt", ".csv", ".npz", ".sigmf-meta"])
def test_files_written_by_the_first_release(suffix):
    capture = read_capture(Path(__file__).parents[1] / "formats" / f"capture-v1{suffix}")
    assert (capture.samples.tolist(), capture.sample_rate) == ([1 + 2j, -0.5j, 3, 4], 1250.5)


def test_integers_saturate(tmp_path):
    np.zeros(3, "<i2").tofile(tmp_path / "in.s16")
    with pytest.warns(UserWarning, match="2 values saturate"):
        write_capture(
            tmp_path / "out.s16", np.array([2, -2, 0.5]), open_capture(tmp_path / "in.s16")
        )
    assert np.fromfile(tmp_path / "out.s16", "<i2").tolist() == [32767, -32768, 16384]


def test_what_is_left_behind_is_named(tmp_path):
    (tmp_path / "in.csv").write_text("t,a,b\n0.1,1,2\n0.2,3,4\n")
    source = open_capture(tmp_path / "in.csv")
    with pytest.warns(UserWarning, match=r"other channels \(b\).*sample rate \(10 Hz\)"):
        write_capture(tmp_path / "out.npy", source.blocks(), source)


@pytest.mark.parametrize(
    ("name", "samples", "message"),
    [
        ("out.cs16", Z, "too large"),
        ("out.cs16", Z * 1e-9, "too small"),
        ("out.f32", X * 1e40, "too large"),
        ("out.f32", Z, "complex"),
        ("out.wav", X, "--sample-rate"),
        ("out.xyz", X, "extension"),
    ],
)
def test_a_format_that_cannot_hold_the_samples(name, samples, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        save(tmp_path / name, samples)
    assert not list(tmp_path.iterdir())


def interrupted():
    yield Z[:100]
    raise KeyboardInterrupt


@pytest.mark.parametrize("suffix", [*WITH_RATE, ".npy", ".c64"])
def test_a_failed_write_changes_nothing(suffix, tmp_path):
    path = save(tmp_path / f"out{suffix}", Z, 1e3)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for like in (Source.of(Z, 1e3), open_capture(path)):
        with pytest.raises(FileExistsError, match="--overwrite"):
            write_capture(path, Z, like)
        for blocks in ([Z[:-1]], [Z, Z[:1]], [Z * np.nan], interrupted()):
            with pytest.raises((ValueError, KeyboardInterrupt)):
                write_capture(path, blocks, like, overwrite=True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_neither_file_of_a_sigmf_pair_is_replaced_unasked(tmp_path):
    (tmp_path / "out.sigmf-data").write_text("mine")
    with pytest.raises(FileExistsError):
        save(tmp_path / "out.sigmf-meta", Z)


@pytest.mark.parametrize("suffix", [".sigmf", ".npz", ".mat", ".h5", ".npy"])
def test_truncated_files(suffix, tmp_path):
    path = save(tmp_path / f"in{suffix}", Z, 1e3)
    data = path.read_bytes()
    for size in (0, 5, 21, 70, 130, 1001, 4001):
        path.write_bytes(data[:size])
        with pytest.raises(ValueError, match=r"truncated|empty"):
            open_capture(path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("in.f64", lambda path, x: x.tofile(path)),
        ("in.npy", np.save),
        ("in.npz", np.savez),
        ("in.mat", lambda path, x: scipy.io.savemat(path, {"x": x})),
        ("in.wav", lambda path, x: scipy.io.wavfile.write(path, 8000, x)),
    ],
)
def test_non_finite_and_empty_captures(name, write, tmp_path):
    write(tmp_path / name, np.r_[X, np.inf])
    with pytest.raises(ValueError, match="sample 300 is inf"):
        open_capture(tmp_path / name)
    write(tmp_path / name, X[:0])
    with pytest.raises(ValueError, match=r"empty|no samples|no numeric"):
        open_capture(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "size", "read"),
    [
        ("in.c64", 2**38, open_capture),
        ("in.c64", 2**31, read_capture),
        ("in.csv", 2**29, open_capture),
    ],
)
def test_sizes_past_the_limits(name, size, read, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.truncate(size)  # A sparse file takes no room.
    with pytest.raises(ValueError, match="over the limit"):
        read(tmp_path / name)


def test_the_limit_holds_for_unpacked_sizes(tmp_path, monkeypatch):
    for module in (npz, mat5, hdf5):
        monkeypatch.setattr(module, "MAX_ARRAY_BYTES", 2**16)
    monkeypatch.setattr(packing, "MAX_TEXT_BYTES", 2**16)
    (tmp_path / "in.csv.gz").write_bytes(gzip.compress(b"0.5\n" * 2**15))
    monkeypatch.setattr(packing, "MAX_SLOW_TEXT_BYTES", 2**12)
    for suffix, packer in (("bz2", bz2), ("xz", lzma)):
        (tmp_path / f"in.csv.{suffix}").write_bytes(packer.compress(b"0.5\n" * 2**11))
    zeros = np.zeros(2**14)
    np.savez_compressed(tmp_path / "in.npz", zeros)
    scipy.io.savemat(tmp_path / "v5.mat", {"s": {"x": zeros}}, do_compression=True)
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        file.create_dataset("x", (2**14,), "f8", compression="gzip")
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 2**16
        with pytest.raises(ValueError, match=r"unpacked.*over the limit"):
            open_capture(path)


def test_the_limits_on_counts_and_nesting(tmp_path, monkeypatch):
    for module in (npz, mat5, matlab, hdf5, octave, sigmf):
        monkeypatch.setattr(module, "MAX_VARIABLES", 50)
    monkeypatch.setattr(riff, "MAX_CHUNKS", 50)
    monkeypatch.setattr(lines, "MAX_TEXT_ROWS", 50)
    many, deep = {f"v{n}": 1.0 for n in range(51)}, {"x": X}
    for _ in range(40):
        deep = {"s": deep}
    np.savez(tmp_path / "in.npz", **many)
    scipy.io.savemat(tmp_path / "many.mat", many)
    scipy.io.savemat(tmp_path / "v4.mat", many, format="4")
    (tmp_path / "in.sigmf").write_bytes(tarfile.TarInfo("note").tobuf() * 51)
    scipy.io.savemat(tmp_path / "deep.mat", deep)
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file.update(many)
    (tmp_path / "octave.mat").write_text("# name: v\n# type: scalar\n1\n" * 51)
    np.savetxt(tmp_path / "in.txt", X)
    with save(tmp_path / "in.wav", X, 1e3).open("ab") as file:
        file.write(b"JUNK\0\0\0\0" * 50)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"over the limit of (50|32) "):
            open_capture(path)


@pytest.mark.parametrize("suffix", [".c64", ".sigmf-meta", ".wav", ".npy"])
def test_streaming_takes_no_more_memory_for_a_longer_capture(suffix, tmp_path):
    peaks = []
    for length in (2**20, 2**22):
        path = save(tmp_path / f"{length}{suffix}", np.zeros(length, "F"), 1e6)
        tracemalloc.start()
        source = open_capture(path)
        write_capture(path, source.blocks(), source, overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": 1}, "no channel 1"),
        ({"sample_rate": 0}, "positive"),
        ({"sample_rate": float("nan")}, "positive"),
        ({"iq": True}, "even number"),
        ({"variable": "x"}, "applies only"),
        ({"datatype": "cf32"}, "for raw files"),
    ],
)
def test_bad_options(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_capture(save(tmp_path / "in.npy", X), **options)


def test_reading_does_not_import_torch(tmp_path):
    code = "import sys, sblnet; sblnet.read_capture(sys.argv[1]); sys.exit('torch' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code, save(tmp_path / "in.csv", X)]).returncode == 0
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "length", "rate", "channels", "first"),
    [
        ("fpga-modem-frame.txt", 114689, None, 1, -25),
        ("kiwisdr_77500_DF0KL_iq.wav", 351744, 12001, 1, (-787 - 197j) / 32768),
        ("V16-beacon-NB-IoT-uplink", 512000, 640e3, 1, None),
        ("voyager1_sideband.c64", 37786, None, 1, None),
        ("rigol_DS1054Z-A.csv", 1200, 2e9, 4, 3.28),
        ("rigol_DS1052E.csv", 8192, 5e8, 2, 1.72),
        ("keysight_scope_0.csv", 2000, 1e9, 2, -402.01005e-6),
        ("picoscope_Wellenform.csv", 7817, 781250, 1, -0.00045778),
    ],
)
def test_public_captures(name, length, rate, channels, first, measured, tmp_path):
    source = open_capture(measured / "captures" / name)
    assert (source.length, source.sample_rate, len(source.channels)) == (length, rate, channels)
    assert source.is_complex if first is None else source.read(0, 1)[0] == first
    out = tmp_path / source.path.name
    write_capture(out, source.blocks(), source)
    for copy in tmp_path.iterdir():
        assert (
            "meta" in copy.suffix
            or copy.read_bytes() == (source.path.parent / copy.name).read_bytes()
        )

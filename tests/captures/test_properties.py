"""Seeded random captures, and seeded damage: each gives the right result or a refusal."""

import os
import warnings

import numpy as np
import pytest
import scipy.io

from sblnet import open_capture, read_capture, write_capture
from sblnet.captures import Source

# A longer search: SBLNET_FUZZ=100 pytest tests/captures/test_properties.py
EFFORT = int(os.environ.get("SBLNET_FUZZ", 1))
WITH_RATE = [".sigmf-meta", ".sigmf", ".wav", ".npz", ".mat", ".h5", ".csv", ".tsv", ".txt.gz"]


@pytest.mark.filterwarnings("error", "ignore:.*does not hold")
@pytest.mark.parametrize("suffix", [*WITH_RATE, ".npy"])
def test_what_is_written_reads_back_and_copies(suffix, tmp_path):
    rng = np.random.default_rng(list(suffix.encode()))
    for _ in range(4 * EFFORT):
        dtype, length = (
            np.dtype(rng.choice([*"fdFD", "i1", "i2", "u2", "i4"])),
            rng.integers(3, 200),
        )
        if dtype.kind in "iu":
            old, new = rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, (2, length), dtype)
        else:
            values = rng.normal(size=(2, 2 * length)) * 10 ** rng.uniform(-15, 15)
            old, new = (values.view(complex) if dtype.kind == "c" else values)[:, :length].astype(
                dtype
            )
        rate = round(10 ** rng.uniform(1, 11), rng.integers(0, 3))
        cuts = np.sort(rng.integers(0, length, 3))
        write_capture(tmp_path / f"a{suffix}", np.split(old, cuts), Source.of(old, rate), True)
        source = open_capture(tmp_path / f"a{suffix}")
        np.testing.assert_array_equal(np.concatenate(list(source.blocks(cuts[1] + 1))), old)
        assert source.sample_rate == (pytest.approx(rate, rel=1e-12) if suffix != ".npy" else None)
        write_capture(tmp_path / f"b{suffix}", np.split(new, cuts), source, True)
        copy = read_capture(tmp_path / f"b{suffix}")
        np.testing.assert_array_equal(copy.samples, new)
        assert copy.sample_rate == source.sample_rate


ROWS = [(n, n * 0.25, np.sin(n)) for n in range(24)]
TEXTS = {
    "scope.csv": "Model,X\nSample Rate,4 MHz\nHorizontal Units,us\nRecord Length,24\nTime,I,Q\n"
    + "".join(f"{t:.2f},{v:.3e},{n}\n" for n, t, v in ROWS),
    "commas.csv": "Zeit;U\n(ms);(V)\n"
    + "".join(f"{t:.2f};{v:.3f}\r\n" for _, t, v in ROWS).replace(".", ","),
    "dated.txt": "delta t\t0.25\ntime\tY[0]\n"
    + "".join(f"01/02/2021 08:00:{t:05.2f}\t{v:.2f}\n" for _, t, v in ROWS),
    "line.txt": " ".join(f"{v:.2f}{t:+}i" for _, t, v in ROWS),
    "octave.mat": "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n"
    "# name: x\n# type: complex matrix\n# rows: 1\n# columns: 3\n (1,2) (3,-4) (0,1)\n\n"
    "# name: t\n# type: double_range\n# base, limit, increment\n0 0.5 0.25\n",
}
PIECES = [
    *(bytes([byte]) for byte in b',;.\t\n\r "#-+e0(:=\0\xff'),
    *(b"nan", b"1e999", b"1e-320", b"1e300", b"data", b"\xff" * 4, bytes(4)),
    *(run * 3000 for run in (b"9", b" ", b"a", b"(", b"1,")),
]


def damaged(data, rng):
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(data), rng.choice([64, 320, 10**6])) + 1)
        piece = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.7 else rng.bytes(1)
        rest = [data[at:], data[at + len(piece) :], data[at + rng.integers(40) :], b""]
        data = data[:at] + piece + rest[rng.choice(4, p=[0.3, 0.5, 0.15, 0.05])]
    return data


@pytest.mark.parametrize("name", [*TEXTS, "iq.wav", "in.mat", "in.npy", "in.npz", "in.sigmf"])
def test_damage_gives_samples_that_can_be_copied_or_a_refusal(name, tmp_path):
    path, z = tmp_path / name, np.exp(1j * np.arange(20))
    if name in TEXTS:
        path.write_text(TEXTS[name])
    elif name == "in.mat":
        scipy.io.savemat(path, {"s": {"fs": 1e3, "x": z}})
    else:
        write_capture(path, z, Source.of(z, None if name == "in.npy" else 1e3))
    data, rng, outcomes = path.read_bytes(), np.random.default_rng(list(name.encode())), set()
    for _ in range(25 * EFFORT):
        path.write_bytes(damaged(data, rng))
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", UserWarning)
            try:
                source = open_capture(path)
            except ValueError as error:
                outcomes.add("refused" if len(str(error)) < 1000 else "rambled")
                continue
            outcomes.add("read")
            samples = source.read(0, source.length)
            assert np.isfinite(samples).all()
            assert source.sample_rate is None or 0 < source.sample_rate < np.inf
            write_capture(tmp_path / f"copy-{name}", samples, source, overwrite=True)
            np.testing.assert_array_equal(read_capture(tmp_path / f"copy-{name}").samples, samples)
    assert outcomes - {"read"} == {"refused"}

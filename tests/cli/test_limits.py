"""What is over a limit is refused in one short line, before it is allocated."""

import subprocess
import sys

import numpy as np
import pytest

from sblnet.cli.main import main

WIDE = "eval demo --symbols 1 --ofdm.fft_size 65536 --ofdm.data_tones 1:65535:2"
LAYOUT = "denoise in.npy out.npy --cyclic-prefix 8"


@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("eval demo --symbols 1e6", "262144"),
        ("eval demo --symbols 200k", "131072"),
        ("eval demo --snr_db 0:100:1e-9", "2000"),
        ("eval demo --ofdm.pilot_tones 0-1000000000", "65536"),
        ("eval demo --channel_estimate preamble --ofdm.preamble_symbols 1e9", "131072"),
        ("eval demo --noise.kind sum --noise.parts " + "mca," * 20 + " --receivers mmse", "10,000"),
        ("eval demo --noise" + ".a" * 2000 + " 1", "32"),
        (f"{WIDE} --channel multipath --time_interleave", "67,108,864"),
        (f"{LAYOUT} --fft-size 256 --tones 23-1000000000", "65536"),
        (f"{LAYOUT} --fft-size 1e9 --tones 23-58", "65536"),
        ("train unfolded-null --data.symbols 1e4 --data.frames 1e4", "16,777,216"),
        ("train unfolded-null --validation.groups 1e4 --data.symbols 200", "67,108,864"),
        ("bench --batches 1,1G", "262144"),
    ],
    ids=lambda text: text[:60],
)
def test_refusal(command, limit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", np.random.default_rng(0).normal(size=1000))
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert limit in line
    assert len(line) < 160
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


@pytest.mark.parametrize(
    ("command", "library"),
    [
        ("eval demo --symbols 1e9", "torch"),
        ("train big.csv", "torch"),
        ("train unfolded --model.layers 1e6", "lightning"),
        ("train unfolded --validation.frames 1e4", "lightning"),
        ("train unfolded-null --data.symbols 1e4 --data.frames 1e4", "lightning"),
        ("inspect big.csv", "scipy"),
    ],
)
def test_a_refusal_does_not_wait_for_large_libraries(command, library, tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**29)  # A sparse file takes no room.
    argv = [str(tmp_path / word) if word == "big.csv" else word for word in command.split()]
    program = "from sblnet.cli.main import main; import sys; "
    program += f"print(main({argv}), {library!r} in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "False"]

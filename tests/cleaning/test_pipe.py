import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sblnet
from sblnet.cleaning import run
from sblnet.cleaning.stream import overlapping
from sblnet.cli.main import main
from tests.cleaning.transmitter import MODEMS, capture, mixture

G3 = "g3-cenelec-a"
MODEM = MODEMS[G3]
OPTIONS = ["--preset", G3, "--datatype", "rf32_le", "--sample-rate", "400k"]


class Trickle(io.BytesIO):
    """Gives a few bytes at a time, and notes how far the output lagged at each read."""

    def __init__(self, samples, out):
        super().__init__(samples.astype("<f4").tobytes())
        self.out, self.lags = out, []

    def read1(self, size):
        self.lags.append((self.tell() - self.out.tell()) // 4)
        return super().read1(min(size, 4001))


@pytest.fixture
def piped(monkeypatch):
    def connect(samples):
        out = io.BytesIO()
        source = Trickle(samples, out)
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=source))
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(out))
        return source, out

    return connect


def test_a_pipe_is_cleaned_within_its_delay(capsys, piped):
    noisy, clean, *_ = capture(MODEM, 30, 0, 280)
    source, out = piped(noisy)
    assert main(["denoise", "-", "-", *OPTIONS]) == 0
    assert MODEM.gain_db(noisy, np.frombuffer(out.getvalue(), "<f4"), clean) > 10
    assert max(source.lags) <= run.PIPE_BLOCK + run.MARGIN * MODEM.pitch < len(noisy) / 2
    assert "of 280 symbols" in capsys.readouterr().err


def test_a_pipe_without_frames_is_passed_on_and_says_so(capsys, piped, tmp_path):
    noisy = mixture(np.random.default_rng(31), 9000)
    piped(noisy)
    assert main(["denoise", "-", str(tmp_path / "out.wav"), *OPTIONS]) == 0
    written = sblnet.read_capture(tmp_path / "out.wav")
    assert (len(written.samples), written.sample_rate) == (9000, 400e3)
    assert written.samples.var() < 0.1 * noisy.var()
    assert "no OFDM frame" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["out.wav"]


def test_a_file_without_frames_is_cleaned_on_request():
    noisy = mixture(np.random.default_rng(32), 9000)
    with pytest.warns(UserWarning, match="no OFDM frame"):
        result = sblnet.denoise(noisy, ofdm=G3, allow_no_frame=True)
    assert result.frames == []
    assert result.removed > 0.9
    assert "frames   none" in str(result)


@given(st.lists(st.integers(1, 40), max_size=12), st.integers(3, 25), st.integers(1, 3))
def test_blocks_tile_any_pieces(lengths, size, margin):
    samples = np.arange(sum(lengths))
    pieces = np.split(samples, np.cumsum(lengths)[:-1]) if lengths else []
    done = 0
    for first, wide, own in overlapping(pieces, size, margin):
        assert first == done
        done += len(wide[own])
        np.testing.assert_array_equal(wide[own], samples[first:done])
        np.testing.assert_array_equal(wide, samples[max(first - margin, 0) : done + margin])
    assert done == len(samples)

import json

import numpy as np
import pytest

import sblnet
from sblnet.cleaning.report import Tally
from sblnet.cli.main import main
from tests.cleaning.transmitter import MODEMS, capture

PRESET = ["--preset", "g3-cenelec-a"]
MODEM = MODEMS["g3-cenelec-a"]


@pytest.fixture
def clean(tmp_path, monkeypatch):
    """The signal alone; with noise, it is in.sigmf-meta in the working folder."""
    monkeypatch.chdir(tmp_path)
    noisy, clean, *_ = capture(MODEM, 0, 0, 16)
    (noisy * 500).round().astype("<i2").tofile("in.sigmf-data")
    header = {"datatype": "ri16_le", "sample_rate": 4e5, "version": "1.0.0", "hw": "a coupler"}
    meta = {
        "global": {f"core:{key}": value for key, value in header.items()},
        "captures": [{"core:sample_start": 0}],
        "annotations": [{"core:sample_start": 5, "core:label": "kept"}],
    }
    (tmp_path / "in.sigmf-meta").write_text(json.dumps(meta))
    return clean * 500


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_keeps_length_scale_and_metadata(clean, tmp_path, capsys):
    assert main(["denoise", "in.sigmf-meta", "out.sigmf-meta", *PRESET, "--plot", "p.png"]) == 0
    before, after = (np.fromfile(f"{name}.sigmf-data", "<i2") for name in ("in", "out"))
    assert MODEM.gain_db(before, after, clean) > 10
    meta = json.loads((tmp_path / "out.sigmf-meta").read_text())
    assert meta["global"]["core:hw"] == "a coupler"
    assert meta["annotations"][0]["core:label"] == "kept"
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    said = capsys.readouterr()
    assert "of 16 symbols" in said.out
    assert "100 %" in said.err


def test_own_layout_into_another_format(clean, capsys):
    layout = ["--fft-size", "256", "--cyclic-prefix", "22", "--tones", "23-58"]
    assert main(["denoise", "in.sigmf-meta", "out.npy", *layout]) == 0
    before = sblnet.read_capture("in.sigmf-meta").samples
    assert MODEM.gain_db(before, np.load("out.npy"), clean / 2**15) > 10
    assert "sample rate" in capsys.readouterr().err


@pytest.mark.parametrize("taken", ["out.npy", "p.png"])
def test_replaces_nothing_unasked(clean, tmp_path, capsys, taken):
    (tmp_path / taken).write_text("mine")
    command = ["denoise", "in.sigmf-meta", "out.npy", *PRESET, "--plot", "p.png"]
    assert main(command) == 1
    said = capsys.readouterr().err
    assert "--overwrite" in said
    assert "cleaning" not in said
    assert (tmp_path / taken).read_text() == "mine"
    assert main([*command, "--overwrite"]) == 0
    assert (tmp_path / taken).read_bytes() != b"mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "--preset"),
        (["--fft-size", "256"], "missing: --cyclic-prefix, --tones"),
        ([*PRESET, "--tones", "3-9"], "not both"),
        (["--preset", "g3-cenelec"], "g3-cenelec-a"),
        (["--preset", "prime"], "no OFDM frame"),
        ([*PRESET, "--plot", "p.xyz"], "plot format"),
        ([*PRESET, "--device", "abacus"], "device"),
    ],
)
def test_refusals_leave_nothing(clean, tmp_path, capsys, options, cause):
    assert main(["denoise", "in.sigmf-meta", "out.sigmf-meta", *options]) == 1
    assert cause in capsys.readouterr().err
    assert names(tmp_path) == ["in.sigmf-data", "in.sigmf-meta"]


def test_ctrl_c_leaves_nothing(clean, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Tally, "add_samples", interrupt)
    assert main(["denoise", "in.sigmf-meta", "out.sigmf-meta", *PRESET]) == 130
    assert names(tmp_path) == ["in.sigmf-data", "in.sigmf-meta"]

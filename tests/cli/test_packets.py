import io
import json
from types import SimpleNamespace

import pytest
from matplotlib.image import imread

from sblnet.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_a_noisy_capture_is_made_listed_stored_and_drawn(run, tmp_path):
    sent = "--text hello --ack --hex 01:ff --mac-crc"
    assert run(f"transmit x.wav {sent} --noise gm --snr-db -10 --clock-ppm -50")[0] == 0
    code, out, _ = run("decode x.wav --json x.jsonl --plot x.png")
    heading, hello, ack, raw, summary, *_ = (line.split() for line in out.splitlines())
    assert (code, heading[2]) == (0, "mode")
    assert hello[:3] + hello[-2:] == ["0.000000", "dqpsk", "19", "ok", '"hello"']
    assert (ack[1], raw[-1][:6], summary[-2:]) == ("ack", "01ff00", ["3", "ok"])
    records = [json.loads(line) for line in (tmp_path / "x.jsonl").read_text().splitlines()]
    assert bytes.fromhex(records[0]["payload"]).startswith(b"hello\0")
    pixels = imread(tmp_path / "x.png")
    assert ((pixels[..., 1] - pixels[..., 0]) > 0.5).sum() > 1000  # The green boxes.
    assert "bad payload: " in run("decode x.wav --receiver conventional")[1]


@pytest.mark.filterwarnings("ignore:.*sample rate")
@pytest.mark.parametrize("suffix", ["sigmf-meta", "npz", "mat", "csv", "npy", "s16"])
def test_a_file_comes_through_each_format(run, tmp_path, suffix):
    (tmp_path / "data").write_bytes(data := bytes(range(256)) * 2)
    assert run(f"transmit x.{suffix} --band fcc --modulation 8psk --file data")[0] == 0
    _, out, err = run(f"decode x.{suffix} --band fcc --json -")
    payloads = [bytes.fromhex(json.loads(line)["payload"]) for line in out.splitlines()]
    assert b"".join(payloads).rstrip(b"\0") == data
    assert "2 ok" in err


@pytest.mark.filterwarnings("ignore:.*sample rate")
def test_the_two_commands_meet_in_a_pipe(run, monkeypatch):
    between = io.BytesIO()
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", stdout := io.TextIOWrapper(between))
        assert main(["transmit", "-", "--random", "3", "--datatype", "ri16_le"]) == 0
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=io.BytesIO(between.getvalue())))
    stdout.close()
    assert run("decode - --datatype ri16_le")[1].endswith(": 3 ok\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("transmit y.wav", "give something to send"),
        ("transmit x.wav --ack", "exists"),
        ("transmit y.c64 --ack", "cannot hold these real samples"),
        ("transmit y.wav --file missing", "missing"),
        ("transmit y.wav --random 1e12", "over the limit"),
        ("decode x.wav --json x.wav --overwrite", "different files"),
        ("decode x.wav --preset g3-fcc --json y.jsonl", "g3-cenelec-a would fit"),
        ("decode x.wav --plot y.jpg", "plot format"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(run, tmp_path, line, message):
    run("transmit x.wav --ack")
    before = (tmp_path / "x.wav").read_bytes()
    code, _, err = run(line)
    assert (code, err.count("\n")) == (1, 1)
    assert message in err
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]

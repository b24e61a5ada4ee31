"""Names and numbers as people type them mean the same in recipes, commands and Python."""

from dataclasses import replace

import pytest

from sblnet import evaluate
from sblnet.cli.main import main
from sblnet.cli.parser import Parser, count, hertz
from sblnet.training.recipe import load_recipe
from sblnet.training.trainer import checked_options

TINY = {"symbols": 2, "max_symbols": 2, "quiet": True}


def test_a_sweep_is_the_same_however_it_is_spelled(tmp_path, monkeypatch):
    ofdm = {"preset": "prime", "modulation": "16qam", "pilot_tones": [90], "sample_rate": 4e5}
    receivers = [{"name": "sbl-null", "iterations": 2}]
    plain = evaluate(ofdm=ofdm, noise="gaussian", receivers=receivers, snr_db=[-2, -1], **TINY)
    (tmp_path / "typed.yaml").write_text(
        "OFDM: {Preset: PRIME, modulation: QAM16, pilot-tones: 90, sample-rate: 400 kHz}\n"
        "noise: {Kind: AWGN}\nchannel: none\ncode: none\nchannel-estimate: None\n"
        "receivers: [{Name: SBL_Null, Iterations: 2}]\nSNR_dB: [-2 dB, -1dB]\nMax-Symbols: 0.002k"
    )
    runs = [evaluate(tmp_path / "typed.yaml", symbols="2", quiet=True)]

    monkeypatch.setattr(
        "sblnet.evaluation.run.evaluate", lambda out, **keys: runs.append(evaluate(**keys))
    )
    flags = "--ofdm PRIME --ofdm.modulation 16-QAM --ofdm.pilot-tones 90 --ofdm.sample_rate 400k"
    flags += " --noise awgn --snr-db -2:-1 --channel_estimate none --max-symbols 2 --Quiet"
    assert main(["eval", str(tmp_path / "typed.yaml"), "--symbols", "2", *flags.split()]) == 0
    assert [run["typed"].settings for run in runs] == [plain["sweep"].settings] * 2


def test_a_training_recipe_is_the_same_however_it_is_spelled(monkeypatch):
    given = {}
    monkeypatch.setattr(
        "sblnet.training.run.train", lambda recipe, fresh, quiet, **x: given.update(x)
    )
    flags = "--trainer.max-steps 2k --data.snr-db -10:0 --Data.Noise GM,awgn --model.name Unfolded"
    assert main(["train", "unfolded", *flags.split(), "--data.modulations", "QPSK,16-QAM"]) == 0
    data = {"snr_db": [-10, 0], "noise": ["gm", "gaussian"], "modulations": ["qpsk", "16qam"]}
    plain = load_recipe("unfolded", {"trainer.max_steps": 2000, "data": data})
    typed = load_recipe("UNFOLDED", given)
    assert checked_options(typed.trainer) == checked_options(plain.trainer)
    assert replace(typed, trainer=plain.trainer) == plain


def test_flags_take_either_dash_and_negative_values():
    parser = Parser()
    parser.add_argument("file")
    parser.add_argument("--sample-rate", type=hertz)
    parser.add_argument("--max_frames", type=count)
    parser.add_argument("--tones")
    args = parser.parse_args(
        ["--sample_rate", "1.2MHz", "--tones", "-26--1,1-26", "-", "--max-frames=2k"]
    )
    assert vars(args) == {
        "file": "-",
        "sample_rate": 1.2e6,
        "max_frames": 2000,
        "tones": "-26--1,1-26",
    }


def test_a_number_in_the_wrong_unit_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["inspect", "x.wav", "--sample-rate", "2.5us"])
    assert "positive number of Hz, not '2.5us'" in capsys.readouterr().err

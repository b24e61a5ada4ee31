"""The walk-through's files and commands, as a reader would use them, but cut short."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sblnet
from sblnet.cli.main import main

PAGE = (Path(__file__).parents[2] / "docs" / "walkthrough.md").read_text("utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)
SHORT = {
    "train": "--trainer.max_steps 1 --validation.groups 1 --validation.frames 1 --data.symbols 2",
    "eval": "--snr_db -8 --symbols 4 --min_symbols 0 --max_symbols 4",
}


@pytest.mark.skipif(not shutil.which("sh"), reason="its commands are for a POSIX shell")
@pytest.mark.usefixtures("no_figures")
def test_its_commands_run_and_its_rules_are_short(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("sblnet.evaluation.run.write_reports", lambda *_: None)
    monkeypatch.setattr("sblnet.training.validation._TIMED_SAMPLES", 1)
    for kind, text in BLOCKS:
        if kind in ("python", "yaml"):
            Path(text.split()[1]).write_text(text, encoding="utf-8")
            assert "Rule)" not in text or text.count("\n") <= 25
    # The shell expands the loops and the quotes, and the commands then run in this process.
    script = 'sblnet() { printf "%s\\t" "$@"; echo; }; tensorboard() { test -n "$2"; }\n'
    script += "".join(text for kind, text in BLOCKS if kind == "sh")
    lines = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, check=True).stdout
    for line in lines.splitlines():
        words = line.split("\t")[:-1]
        assert main([*words, *SHORT[words[0]].split()]) == 0, line

    coded = sblnet.load_results("runs/compare")["coded"]
    assert list(coded.curves) == ["EM 6", "sbl-null", "sbl-feedback", "stride"]
    ofdm = sblnet.Ofdm.preset("lin2013")
    sizes = {repr(sblnet.receiver(run, ofdm).architecture) for run in Path("ablation").iterdir()}
    assert len(sizes) == 6

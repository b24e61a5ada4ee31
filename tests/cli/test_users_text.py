"""Labels stay text in every report, and reports survive every terminal."""

import csv
import io
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from rich.console import Console

import sblnet
from sblnet.cli.main import main
from sblnet.evaluation.run import _closing
from sblnet.evaluation.tables import report

ROOT = Path(__file__).resolve().parents[2]


def terminal(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    return lambda: sys.stdout.buffer.getvalue().decode(encoding)


def test_odd_labels_stay_text_on_an_ascii_terminal(tmp_path, monkeypatch):
    labels = ["conventional", "=A1", "*a* [b](c) <i>\n$d^$", "µ" * 300, "\x1b[2J"]
    recipe = {
        "receivers": [{"name": "conventional", "label": label} for label in labels],
        "experiments": {"e" * 300: {"snr_db": [-3, 0], "published": {"=A1": 3}}},
        "title": "<b>T</b> _u_",
    }
    (tmp_path / "odd.yaml").write_text(json.dumps(recipe))
    printed = terminal("ascii", monkeypatch)
    flags = ["--symbols", "2", "--max_symbols", "2"]
    assert main(["eval", str(tmp_path / "odd.yaml"), "--out", str(tmp_path / "o"), *flags]) == 0
    assert "> published" in printed()
    assert "\x1b" not in printed()
    assert sys.stdout.errors == "strict"
    assert list(sblnet.load_results(tmp_path / "o")["e" * 300].curves) == labels
    with (tmp_path / "o" / "results.csv").open(encoding="utf-8") as file:
        row = list(csv.DictReader(file))[2]
    assert (row["receiver"], float(row["snr_db"])) == ("'=A1", -3)
    page = MarkdownIt().enable("table").render((tmp_path / "o" / "results.md").read_text("utf-8"))
    assert "*a* [b](c) &lt;i&gt; $d^$" in page
    assert set(re.findall(r"<(\w+)", page)) <= {
        "h1",
        "h2",
        "p",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "shift_jis"])
def test_inspect_prints_in_any_encoding(encoding, tmp_path, monkeypatch):
    np.save(tmp_path / "µ→.npy", np.random.default_rng(0).normal(size=400))
    printed = terminal(encoding, monkeypatch)
    assert main(["inspect", str(tmp_path / "µ→.npy"), "--sample-rate", "1MHz"]) == 0
    assert re.search("400 [uµ]s", printed())


def test_the_demo_ends_on_one_screen_with_the_commands_to_look_further(monkeypatch):
    results, folder = sblnet.load_results(ROOT / "eval/results/demo"), Path("runs/demo-01234567")
    monkeypatch.chdir(Path(sys.prefix).parent)
    monkeypatch.setenv("PATH", "")  # As under `make demo`, which activates no environment.
    console = Console(file=io.StringIO(), width=80)
    report(results)[-1].print(console)
    lines = (console.file.getvalue() + _closing(results, folder)).splitlines()
    assert len(lines) < 24
    assert all(any(line.split()[:1] == [name] for line in lines) for name in results["demo"].curves)
    assert lines[-2].endswith(str(folder / "demo.png"))
    program, *arguments = shlex.split(lines[-1].removeprefix("TensorBoard:"))
    assert Path(program).is_file()
    assert arguments == ["--logdir", str(folder)]
    assert max(map(len, lines[:-1])) <= 80

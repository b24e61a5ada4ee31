"""The examples, the Python blocks of the manual and the docstrings' examples all run."""

import doctest
import re
import runpy
import textwrap
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch

import sblnet

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^ *```python\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
CHECKED_BELOW = {"own_receiver.py", "sionna_link.py"}


def holding(text, *patterns):
    paths = sorted(path for pattern in patterns for path in ROOT.glob(pattern))
    return [str(path.relative_to(ROOT)) for path in paths if text in path.read_text("utf-8")]


@pytest.fixture(autouse=True)
def _apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


def run(example, monkeypatch):
    monkeypatch.setattr("sys.argv", [example])
    return runpy.run_path(str(ROOT / "examples" / example), run_name="__main__")


@pytest.mark.parametrize(
    "example", sorted({path.name for path in ROOT.glob("examples/*.py")} - CHECKED_BELOW)
)
def test_example_runs_and_reports(example, monkeypatch, capsys):
    run(example, monkeypatch)
    assert capsys.readouterr().out.strip()


def test_own_receiver_beats_conventional(monkeypatch):
    assert run("own_receiver.py", monkeypatch)["gain"].low > 1


def test_sionna_link_agrees_with_our_sweep(monkeypatch):
    pytest.importorskip("sionna.phy")
    example = run("sionna_link.py", monkeypatch)
    # A quarter of the example's symbols, so that our interval has room for its scatter too.
    ours = sblnet.evaluate(
        ofdm=example["ofdm"],
        receivers="sbl-null",
        snr_db=example["SNR_DB"],
        symbols=example["SYMBOLS"],
        min_symbols=1000,
        max_symbols=1000,
    )["sweep"]["sbl-null"]
    for snr_db, ber in zip(example["SNR_DB"], example["ber"].tolist(), strict=True):
        assert ours.ber(snr_db).low < ber < ours.ber(snr_db).high < 2 * ber


@pytest.mark.parametrize("page", holding("```python", "README.md", "docs/*.md"))
def test_python_blocks_run_in_order(page):
    text, namespace = (ROOT / page).read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    for block in blocks:
        # The blank lines make a traceback point into the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + textwrap.dedent(block[1])
        exec(compile(code, str(ROOT / page), "exec"), namespace)


@pytest.mark.parametrize("path", holding(">>> ", "sblnet/**/*.py"))
def test_docstring_examples(path):
    module = import_module(".".join(Path(path).with_suffix("").parts).removesuffix(".__init__"))
    outcome = doctest.testmod(module, extraglobs={"sblnet": sblnet, "torch": torch})
    assert outcome.attempted
    assert not outcome.failed


def test_the_search_for_harm_counts_and_flags(tmp_path):
    script = runpy.run_path(str(ROOT / "eval" / "no_harm.py"))
    assert script["summary"]([400, 10, 100], [100, 10, 400]) == "4.00 / 1.00 / 1"
    noise = sblnet.noise_model("gm").draw(1, 20_000, torch.Generator().manual_seed(0))
    np.save(tmp_path / "line.npy", noise.samples[0].numpy())
    counts = script["errors"](tmp_path / "line.npy", frames=1, seed=0)
    assert {len(errors) for errors in counts.values()} == {80}
    assert sum(counts["unfolded"]) < sum(counts["conventional"]) / 10


def test_the_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs" / "reference.py"))["page"]()
    assert all(f"### `{name}`" in written for name in sblnet.__all__)
    stored = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert stored.splitlines() == written.splitlines(), "run: python docs/reference.py"

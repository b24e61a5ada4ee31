import os
import socket
import subprocess
import sys

import pytest

import sblnet
from sblnet.cli import eval as command
from sblnet.cli.main import main

SWEEP = ["eval", "demo", "--receivers", "conventional,sbl-null", "--snr_db", "-2:10:4"]
SWEEP += ["--max_symbols", "4e3"]
ALONE = {**os.environ, "OMP_NUM_THREADS": "1"}


@pytest.fixture(scope="module")
def in_one_process():
    keys = {"receivers": "conventional,sbl-null", "snr_db": "-2:10:4", "max_symbols": 4000}
    return sblnet.evaluate("demo", quiet=True, **keys)


def test_two_processes_count_the_same(in_one_process, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    # These are the variables that torchrun sets.
    world = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": "2"}
    world |= {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
    line = [sys.executable, "-m", "sblnet", *SWEEP, "--out", tmp_path]
    ranks = [
        subprocess.Popen(line, env={**ALONE, **world, "RANK": rank}, stdout=subprocess.PIPE)
        for rank in "01"
    ]
    try:
        leader, other = (rank.communicate(timeout=600)[0] for rank in ranks)
    finally:
        for rank in ranks:
            rank.kill()
    assert [rank.returncode for rank in ranks] == [0, 0]
    assert (b"sbl-null" in leader, other) == (True, b"")
    assert sblnet.load_results(tmp_path) == in_one_process


def test_a_killed_sweep_resumes_to_the_same_counts(in_one_process, tmp_path, capsys):
    # It saves after every round, and then waits, so that the kill lands inside a point.
    script = (
        "import sys, time; from sblnet.evaluation import run; from sblnet.cli.main import main\n"
        "run.SAVE_SECONDS, sweep = 0, run.sweep\n"
        "def slow(plan, counts, team):\n"
        "    for step in sweep(plan, counts, team):\n"
        "        yield step\n"
        "        if counts['sbl-null'].points[1].blocks: print(flush=True); time.sleep(600)\n"
        "run.sweep = slow; main(sys.argv[1:])"
    )
    line = [*SWEEP, "--out", str(tmp_path)]
    with subprocess.Popen(
        [sys.executable, "-c", script, *line], env=ALONE, stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.kill()
    cut = sblnet.load_results(tmp_path)["demo"]["sbl-null"].points[1]
    assert (cut.stop, cut.blocks) == (None, 1)
    assert main(line) == 0
    assert "Resuming" in capsys.readouterr().out
    assert sblnet.load_results(tmp_path) == in_one_process


def python(script):
    return subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    )


def test_help_and_version_import_no_torch():
    out = python(
        "import contextlib, sys; from sblnet.cli.main import COMMANDS, main\n"
        "def ask(*line):\n"
        "    with contextlib.suppress(SystemExit): main(list(line))\n"
        "ask('--help'), ask('--version'), [ask(x, '--help') for x in ('eval', 'train', 'bench')]\n"
        "assert not {'torch', 'numpy'} & set(sys.modules)\n"
        "[ask(name, '--help') for name in COMMANDS]\n"
        "assert 'torch' not in sys.modules"
    ).stdout
    assert all(text in out for text in ("denoise", f"sblnet {sblnet.__version__}", "--snr_db"))


def test_inference_and_sweeps_import_neither_lightning_nor_matplotlib():
    loaded = python(
        "import sys, sblnet\n"
        "sblnet.evaluate(receivers=[{'name': 'unfolded-null', 'weights': None}], snr_db=0,"
        " max_symbols=100, quiet=True)\n"
        "print(*sys.modules)"
    ).stdout.split()
    assert "torch" in loaded
    assert not {"lightning", "pytorch_lightning", "matplotlib", "tensorboard"} & set(loaded)


@pytest.mark.parametrize(
    ("words", "overrides"),
    [
        (["--snr-db", "-5,0:2"], {"snr_db": "-5,0:2"}),
        (["--snr_db=-5", "--code", "--seed", "2"], {"snr_db": -5, "code": True, "seed": 2}),
        (
            ["--noise", "a b#1.npy", "--noise.shift", "-.25"],
            {"noise": "a b#1.npy", "noise.shift": -0.25},
        ),
        (["--receivers", "a, {name: b, x: 1e-3}"], {"receivers": ["a", {"name": "b", "x": 1e-3}]}),
        (["--channel.taps", "1,.5"], {"channel.taps": [1, 0.5]}),
        (["--ofdm.data-tones", "3-9,12"], {"ofdm.data-tones": ["3-9", 12]}),
        (["--receivers+", "a", "--receivers+", "b"], {"receivers+": ["a", "b"]}),
    ],
)
def test_overrides(words, overrides, monkeypatch):
    given = {}
    monkeypatch.setattr("sblnet.evaluation.run.evaluate", lambda **keys: given.update(keys))
    command.main(["demo", *words])
    assert given == {"recipe": "demo", "out": "auto", "fresh": False, "quiet": False, **overrides}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["dmeo"], "Did you mean 'demo'"),
        (["demo", "--sed", "1"], "Did you mean '--seed'"),
        (["demo", "--seed"], "--seed needs a value"),
        (["demo", "--noise", "nowhere.npy"], "nowhere.npy"),
        (["demo", "--receivers", "{name: a"], "cannot read the receivers"),
        (["demo", "--device", "cuda:99"], "not available"),
        (["paper", "--only", "coded-g"], "Did you mean 'coded-gm'"),
    ],
)
def test_bad_input_is_one_line(words, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["eval", *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())

"""Training in processes of its own: killed, and two at once."""

import os
import signal
import subprocess
import sys

import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sblnet
from sblnet.receivers.weights import load_weights

SPY = """
import hashlib, os, signal
from lightning import Callback
from torch.nn.utils import parameters_to_vector

class Spy(Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        tensors = batch[0].batch.y, parameters_to_vector(module.parameters()).detach()
        hashes = [hashlib.sha256(x.numpy().tobytes()).hexdigest() for x in tensors]
        with open(f"rank{trainer.global_rank}.txt", "a") as log:
            print(trainer.global_step, *hashes, file=log)
        if str(trainer.global_step) == os.environ.get("KILL_AT"):
            os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def spied(tiny, tmp_path, monkeypatch):
    (tmp_path / "train_spy.py").write_text(SPY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    tiny["trainer"]["callbacks"] = [{"class_path": "train_spy.Spy"}]
    return tiny


def command(recipe, folder, *words, **environment):
    (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe))
    return subprocess.run(
        [sys.executable, "-m", "sblnet", "train", "recipe.yaml", "--out", "run", *words],
        env={**os.environ, "OMP_NUM_THREADS": "1", **environment},
        capture_output=True,
        text=True,
        timeout=600,
    )


def logged(folder, rank=0):
    """The steps, the hashes of their data, and the hashes of the weights after them."""
    lines = (folder / f"rank{rank}.txt").read_text().splitlines()
    return list(zip(*map(str.split, lines), strict=True))


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_with_fresh_data(spied, tmp_path):
    spied["trainer"] |= {"max_steps": 11, "val_check_interval": 6, "log_every_n_steps": 1}
    assert command(spied, tmp_path, KILL_AT="8").returncode == -signal.SIGKILL
    run = sblnet.train("recipe.yaml", out="run", quiet=True)
    steps, data, _ = logged(tmp_path)
    # Steps 7 and 8 were lost with the process, so the weights meet no frame twice.
    assert list(map(int, steps)) == [*range(1, 9), *range(7, 12)]
    assert len({*data[:6], *data[8:]}) == 11

    options = {"limit_val_batches": 0}
    whole = sblnet.train("recipe.yaml", out="whole", quiet=True, trainer=options)
    torch.testing.assert_close(load_weights(run.last).tensors, load_weights(whole.last).tensors)
    events = EventAccumulator("run/tensorboard/unfolded-null").Reload()
    assert [point.step for point in events.Scalars("train/loss")] == list(range(1, 12))
    assert [point.step for point in events.Scalars("validation/loss")] == [0, 6, 11]


def test_two_processes_see_different_data_and_share_their_weights(spied, tmp_path):
    loopback = {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
    words = ["--trainer.devices", "2", "--trainer.strategy", "ddp"]
    done = command(spied, tmp_path, *words, MASTER_ADDR="127.0.0.1", **loopback)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Best weights") == 1
    (_, data, weights), (_, other_data, other_weights) = logged(tmp_path), logged(tmp_path, 1)
    assert len({*data, *other_data}) == 8
    assert weights == other_weights
    assert len(set(weights)) == 4
    ofdm = sblnet.Ofdm.preset("lin2013")
    loaded = [
        sblnet.receiver("unfolded-null", ofdm, weights=f"run/last.{kind}").state_dict()
        for kind in ("safetensors", "ckpt")
    ]
    torch.testing.assert_close(*loaded)

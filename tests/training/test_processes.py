"""Training in processes of its own: killed, two at once, and under launchers."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
import torch
import yaml
from lightning.fabric.plugins.environments import SLURMEnvironment
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sblnet
from sblnet.bench.machine import threads
from sblnet.receivers.weights import load_weights
from sblnet.training.trainer import as_launched
from tests.training import own_models

pytestmark = pytest.mark.usefixtures("no_figures")

LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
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


@pytest.fixture
def own(spied, tmp_path):
    """The same recipe for a user's network, which has dropout and running statistics."""
    shutil.copy(own_models.__file__, tmp_path / "own_net.py")
    spied["model"] = {"name": "own_net.py:Net"}
    spied["data"]["layouts"] = {"fft_size": 32, "data_tones": "8-23"}
    spied["validation"]["links"] = {}
    return spied


def command(recipe, folder, *words, launcher="", **environment):
    (folder / "recipe.yaml").write_text(yaml.safe_dump(recipe))
    line = f"{launcher} -m sblnet train recipe.yaml --out run"
    return subprocess.run(
        [sys.executable, *line.split(), *words],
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
@threads(1)  # As in the killed process. Other counts round otherwise, which Adam magnifies.
def test_a_killed_run_resumes_with_fresh_data(own, tmp_path):
    own["trainer"] |= {"max_steps": 11, "val_check_interval": 6, "log_every_n_steps": 1}
    assert command(own, tmp_path, KILL_AT="8").returncode == -signal.SIGKILL
    run = sblnet.train("recipe.yaml", out="run", quiet=True)
    steps, data, _ = logged(tmp_path)
    # Steps 7 and 8 were lost with the process, so the weights meet no frame twice.
    assert list(map(int, steps)) == [*range(1, 9), *range(7, 12)]
    assert len({*data[:6], *data[8:]}) == 11

    options = {"limit_val_batches": 0}
    whole = sblnet.train("recipe.yaml", out="whole", quiet=True, trainer=options)
    torch.testing.assert_close(*[load_weights(x.last).tensors for x in (run, whole)])
    events = EventAccumulator("run/tensorboard/Net").Reload()
    assert [point.step for point in events.Scalars("train/loss")] == list(range(1, 12))
    assert [point.step for point in events.Scalars("validation/loss")] == [0, 6, 11]


def test_two_processes_see_different_data_and_share_their_weights(spied, tmp_path):
    words = ["--trainer.devices", "2", "--trainer.strategy", "ddp"]
    done = command(spied, tmp_path, *words, MASTER_ADDR="127.0.0.1", **LOOPBACK)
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


def test_torchrun_needs_no_devices_and_trains_a_user_s_model(own, tmp_path):
    own["trainer"]["limit_val_batches"] = 0
    launcher = "-m torch.distributed.run --nproc-per-node 2 --local-addr 127.0.0.1"
    launcher += " --rdzv-backend c10d --rdzv-endpoint 127.0.0.1:0"
    done = command(own, tmp_path, launcher=launcher, **LOOPBACK)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Best weights") == 1
    (_, data, weights), (_, other_data, other_weights) = logged(tmp_path), logged(tmp_path, 1)
    assert len({*data, *other_data}) == 8
    assert weights == other_weights
    assert len(set(weights)) == 4


@pytest.mark.parametrize(
    "environment",
    [
        {"TORCHELASTIC_RUN_ID": "a", "WORLD_SIZE": "6", "LOCAL_WORLD_SIZE": "2"},
        {"SLURM_STEP_ID": "0", "SLURM_NTASKS": "6", "SLURM_NNODES": "3"},
    ],
)
def test_a_launcher_sets_devices_and_nodes(environment, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert as_launched({}) == {"devices": 2, "num_nodes": 3}
    with pytest.raises(ValueError, match="devices is 1, but the launcher has started 6"):
        as_launched({"devices": 1})


def test_fresh_does_not_resume_what_a_slurm_requeue_left(spied, tmp_path, monkeypatch):
    spied["trainer"]["limit_val_batches"] = 0
    sblnet.train(spied, out="run", quiet=True, trainer={"max_steps": 2})
    shutil.copy("run/last.ckpt", "run/hpc_ckpt_1.ckpt")
    shutil.copy("run/last.ckpt", "hpc_ckpt_1.ckpt")
    monkeypatch.setenv("SLURM_NTASKS", "1")
    monkeypatch.setenv("SLURM_JOB_NAME", "job")
    spied["trainer"]["plugins"] = [SLURMEnvironment(auto_requeue=False)]
    sblnet.train(spied, out="run", quiet=True, fresh=True)
    assert logged(tmp_path)[0] == ("1", "2", "1", "2", "3", "4")
    with pytest.raises(FileExistsError, match=r"would resume from .*hpc_ckpt_1"):
        sblnet.train(spied, out="run", fresh=True, trainer={"default_root_dir": "."})

"""Users' own rules, receivers, losses, optimisers and trainers."""

import copy
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import lightning
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import sblnet
from sblnet.cli.main import main
from sblnet.core.global_seed import seeded
from sblnet.core.seeds import generator
from sblnet.receivers.weights import load_weights, save_weights
from sblnet.sbl.ep.network import Network
from sblnet.sbl.learned_rule import LearnedRule
from tests.training import own_models
from tests.training.own_models import Net, Odds, Power

FORMATS = Path(__file__).parents[1] / "formats"
OFDM = sblnet.Ofdm(32, "8-23")
BATCH = sblnet.Scenario(OFDM, "gm", symbols=4).draw(3, 0.0, generator("own"))
SWEEP = {"ofdm": OFDM, "snr_db": 0, "symbols": 4, "max_symbols": 16, "quiet": True}

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(autouse=True)
def _apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copy(own_models.__file__, "mine.py")
    with seeded(0):
        yield
    sys.modules.pop("mine", None)


def train(model, out="run", steps=2, **changes):
    usual = {
        "data": {"symbols": 4, "frames": 2},
        "optimizer": {"groups": 1, "learning_rate": 0.02},
        "validation": {"groups": 2, "links": {}},
        "trainer": {"max_steps": steps},
    }
    if not isinstance(model, sblnet.Receiver):
        usual["data"]["layouts"] = OFDM
    keys = changes | {name: keys | changes.get(name, {}) for name, keys in usual.items()}
    return sblnet.train(model=model, out=out, quiet=True, **keys)


@torch.no_grad()
def llr(receiver):
    return receiver(BATCH.y).llr


@pytest.mark.parametrize(("rule", "classic"), [(Power, "sbl-null"), (Odds, "sbl-ep")])
@pytest.mark.parametrize("shared", [False, True])
def test_a_rule_that_changes_nothing_is_the_classic_iteration(rule, classic, shared):
    own = sblnet.unfold(rule, OFDM, layers=3, shared=shared, backend="torch")
    expected = sblnet.receiver(classic, OFDM, iterations=3, backend="torch")
    torch.testing.assert_close(llr(own), llr(expected))
    assert len([*own.parameters()]) == len([*rule().parameters()]) * (1 if shared else 3)
    own.by_layer(BATCH.y, BATCH.h)[-1].impulses.abs().sum().backward()
    assert all(x.grad.abs() > 0 for x in own.rules()[-1].parameters())


@pytest.mark.parametrize(("rule", "name"), [(LearnedRule, "unfolded-null"), (Network, "unfolded")])
def test_our_networks_are_rules_like_any_other(rule, name):
    ours = sblnet.receiver(name, OFDM, backend="torch")
    same = sblnet.unfold(rule, OFDM, backend="torch", **ours.architecture)
    same.load_state_dict(ours.state_dict())
    assert torch.equal(llr(same), llr(ours))


def test_an_object_needs_no_recipe_and_is_left_with_the_best_weights():
    class Ruin(lightning.Callback):
        def on_train_batch_end(self, trainer, module, *_):
            if trainer.global_step == 8:
                module.receiver.gate[-1].bias.data.fill_(-30)

    net = Net(OFDM, 5, slope=0.5)
    trainer = {"max_steps": 8, "val_check_interval": 7, "callbacks": [Ruin()]}
    validation = {"groups": 2, "frames": 1}
    optimizer = {"loss": own_models.squared_error, "learning_rate": 0.1, "groups": 1}
    run = sblnet.train(
        model=net, out="run", trainer=trainer, validation=validation, optimizer=optimizer
    )
    best = load_weights(run.best)
    assert (best.figures["step"], net.training) == (7, False)
    torch.testing.assert_close(dict(net.state_dict()), best.tensors)
    assert net.frozen == net.idle == 1

    # Its folder, its file and its checkpoint all give it back, options and all.
    again = [
        sblnet.receiver(run, OFDM),
        sblnet.receiver("mine.py:Net", OFDM, weights=run.best),
        sblnet.restore(Net(OFDM, 5, 0.5), "run/best.ckpt").eval(),
    ]
    assert all(torch.equal(llr(x), llr(net)) for x in again)
    for name in ("Net", "conventional", "sbl-null", "sbl-feedback"):
        tags = EventAccumulator(f"run/tensorboard/{name}").Reload().Tags()["scalars"]
        assert "ber/coded at -8 dB" in tags


def test_an_unseeded_object_resumes_to_the_same_weights():
    class Stop(lightning.Callback):
        def on_train_batch_start(self, trainer, *_):
            if trainer.global_step == 11:
                raise KeyboardInterrupt

    first = Net(OFDM)
    whole = train(copy.deepcopy(first), "whole", 13)
    with pytest.raises(KeyboardInterrupt):
        train(first, "parts", 13, trainer={"callbacks": [Stop()]})
    parts = train(Net(OFDM), "parts", 13)
    assert parts.last.read_bytes() == whole.last.read_bytes()
    with pytest.raises(FileExistsError, match="different experiment"):
        train(Net(OFDM, width=4), "parts")
    with pytest.warns(UserWarning, match="has been edited"):
        train(Net(OFDM, slope=0.3), "parts")
    assert train(Net(OFDM), None, 1).folder != train(Net(OFDM), None, 1).folder


def test_runs_by_import_path_compare_as_folders_wherever_they_move(tmp_path):
    Path("project").mkdir()
    shutil.move("mine.py", "project")
    Path("project/recipe.yaml").write_text(
        "model: {name: 'mine.py:Power', layers: 2, start: 1.5}\n"
        "data: {layouts: random, fft_sizes: 32, symbols: 4, frames: 2}\n"
        "optimizer: {groups: 1, loss: 'mine.py:squared_error', name: sgd}\n"
        "validation: {groups: 2, links: {}}\n"
        "trainer: {max_steps: 2}\n"
    )
    for name, words in {"a": "--model.shared true", "b": "--model.layers 3"}.items():
        argv = f"train project/recipe.yaml --out project/runs/{name} --quiet {words}"
        assert main(argv.split()) == 0
    shutil.move("project", "moved")
    rx = sblnet.receiver("moved/runs/a", OFDM)
    assert rx.architecture == {"layers": 2, "shared": True, "start": 1.5}
    curves = sblnet.evaluate(receivers=["moved/runs", {"name": rx, "label": "built"}], **SWEEP)
    assert list(curves["sweep"].curves) == ["a", "b", "built"]
    assert curves["sweep"]["a"].points == curves["sweep"]["built"].points
    Path("moved/mine.py").unlink()
    with pytest.raises(ValueError, match=r"mine\.py, which is gone.*FILE\.py:Power"):
        sblnet.receiver("moved/runs/a", OFDM)


def test_an_edited_file_is_read_again():
    assert sblnet.receiver("mine.py:Power", OFDM).architecture["start"] == 1
    Path("mine.py").write_text(Path("mine.py").read_text().replace("start=1.0", "start=2.0"))
    assert sblnet.receiver("mine.py:Power", OFDM).architecture["start"] == 2


def test_weights_import_nothing_and_a_folder_does_not_rerun_a_script():
    run = train(Net(OFDM), steps=1)
    Path("trap.py").write_text("open('ran', 'w')")
    stored = load_weights(run.best)
    names = {"receiver": "trap.py:Net", "recipe": {"model": {"name": "trap.py:Net"}}}
    save_weights("trap.safetensors", replace(stored, **names))
    with pytest.raises(ValueError, match="never import code"):
        sblnet.receiver("trap.safetensors", OFDM)
    record = json.loads(Path("run/run.json").read_text())
    record["origin"] |= {"paths": ["../trap.py:Net"], "script": True}
    Path("run/run.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match="would train again"):
        sblnet.receiver("run", OFDM)
    assert not Path("ran").exists()


def test_the_version_2_samples_open():
    Path("run").mkdir()
    shutil.copy(FORMATS / "run-v2.json", "run/run.json")
    shutil.copy(FORMATS / "weights-v2.safetensors", "run/best.safetensors")
    net = sblnet.receiver("run", OFDM)
    assert (net.gate[2].negative_slope, net.gain.dtype) == (0.5, torch.complex64)
    other = sblnet.receiver(Net, OFDM, weights=FORMATS / "weights-v2.ckpt")
    assert torch.equal(llr(net), llr(other))


def test_an_own_loss_and_optimiser_take_the_step_that_they_should():
    def loss(out, batch):
        return 3 * rx.network.power

    rx = sblnet.unfold(Power, OFDM, layers=2, shared=True, backend="torch")
    optimizer = {"loss": loss, "name": torch.optim.SGD, "options": {"weight_decay": 1}}
    train(rx, steps=1, optimizer=optimizer, trainer={"gradient_clip_val": None})
    assert rx.network.power.item() == pytest.approx(1 - 0.02 * (3 + 1))


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_an_own_trainer_runs_by_epochs_on_new_frames():
    seen = []

    def loss(out, batch):
        if rx.training:
            seen.append(batch.y.numpy().tobytes())
        return own_models.squared_error(out, batch)

    rx = Net(OFDM)
    data = sblnet.TrainingData(OFDM, symbols=4, groups=1, validation_groups=2, epoch=3)
    trainer = lightning.Trainer(max_epochs=2, logger=False, enable_progress_bar=False)
    trainer.fit(sblnet.TrainingModule(rx, loss=loss, optimizer="AdamW"), data)
    assert len(set(seen)) == trainer.global_step == 6
    assert 0 < trainer.callback_metrics["validation/ber"] < 0.5
    again = sblnet.restore(Net(OFDM), trainer.checkpoint_callback.best_model_path)
    assert torch.equal(llr(again.eval()), llr(rx.eval()))


def test_a_model_gets_its_own_code_and_what_it_asks_for_as_an_oracle():
    class Told(sblnet.Receiver):
        oracle = ("variance",)

        def __init__(self, ofdm, code):
            super().__init__(ofdm)
            self.code, self.scale = code, nn.LazyLinear(1)

        def detect(self, y, h, variance):
            level = variance.mean(-1, keepdim=True)
            llr = self.ofdm.demap(y, h, level * self.scale(level).exp())
            return sblnet.Detection(llr, 0 * y)

    def loss(out, batch):
        assert torch.equal(code.encode(batch.bits, OFDM.bits_per_symbol), batch.coded)
        return out.llr.square().mean()

    code = sblnet.Code(seed=5)
    train(Told(OFDM, code), optimizer={"loss": loss})
    with pytest.raises(ValueError, match="made inside a function"):
        sblnet.receiver("run", OFDM)


@pytest.mark.filterwarnings("ignore:.*16-mixed")
@pytest.mark.parametrize("precision", ["64-true", "bf16-mixed", "16-mixed"])
@pytest.mark.parametrize("model", ["unfolded", "unfolded-null", Net])
def test_other_precisions_train(model, precision):
    small = {} if model is Net else {"weights": None, "layers": 2, "hidden": 2, "backend": "torch"}
    rx = sblnet.receiver(model, OFDM, **small)
    before = copy.deepcopy(rx.state_dict())
    last = load_weights(train(rx, trainer={"precision": precision}).last)
    assert last.figures["skipped steps"] == 0
    assert any(not torch.equal(x.to(y), y) for x, y in zip(last.tensors.values(), before.values()))  # noqa: B905
    assert [x.dtype for x in rx.state_dict().values()] == [x.dtype for x in before.values()]


def faulty(change):
    class Faulty(Net):
        def detect(self, y, h):
            return change(super().detect(y, h))

    return Faulty(OFDM)


def rule(base, **methods):
    return sblnet.unfold(type("Faulty", (base,), methods), OFDM, layers=1)


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        (lambda: sblnet.receiver("blanking", OFDM), {}, "Blanking has no parameters"),
        (lambda: sblnet.NullToneRule, {}, "NullToneRule has no parameters"),
        (lambda: Net(OFDM).requires_grad_(False), {}, "requires_grad=False"),
        (lambda: nn.Linear(1, 1), {}, "must be a sblnet.Receiver, not a Linear"),
        (lambda: faulty(lambda x: x._replace(llr=x.llr.mT)), {}, r"llr of Faulty.*\[2, 4, 32\]"),
        (lambda: faulty(lambda x: (x.llr, x.impulses[0])), {}, "impulses of Faulty must have"),
        (lambda: faulty(lambda x: x.llr), {}, r"must return sblnet\.Detection"),
        (lambda: faulty(lambda x: x._replace(llr=x.llr.log())), {}, "llr of Faulty holds NaN"),
        (lambda: faulty(lambda x: x._replace(llr=x.llr.detach())), {}, "no gradient"),
        (lambda: rule(Power, forward=lambda _, p, b: b.gamma), {}, "gamma .rows, N. and noise"),
        (lambda: rule(Odds, impulse_odds=lambda _, x: x.mT), {}, "impulse_odds of Faulty"),
        (lambda: rule(Odds, forward=lambda *_: {"dampen": 0}), {}, "Did you mean 'damping'"),
        (lambda: Net, {"optimizer": {"loss": lambda x, _: x.llr.log()}}, "the loss is NaN"),
        (lambda: Net, {"optimizer": {"loss": lambda *_: 1.0}}, "must return a tensor"),
        (lambda: Net, {"optimizer": {"options": {"beta": 1}}}, "optimizer Adam.*beta"),
        (lambda: Net, {"data": {"layouts": "random"}}, "built for one layout"),
        (lambda: Net, {"validation": {"links": {"a": {"ofdm": "prime"}}}}, "another layout"),
        (lambda: Net, {"trainer": {"precision": "16-true"}}, "precision 16-true cannot"),
        (lambda: Net, {"trainer": {"precision": "bf16-true"}}, "precision bf16-true cannot"),
        (lambda: Net, {"trainer": {"precision": "transformer-engine"}}, "engine cannot"),
        (lambda: "absent.py:Net", {}, "no file absent.py"),
        (lambda: "absent.Net", {}, "No module named 'absent'"),
        (lambda: "mine.py:Nett", {}, "has no 'Nett'. It defines: Power, Odds, Net"),
        (lambda: "mine.py", {}, "write it as FILE.py:NAME"),
        (lambda: "mine:squared_error", {}, "is not a subclass of sblnet.Receiver"),
        (lambda: {"name": Power, "strat": 1}, {}, "Did you mean 'start'"),
        (lambda: {"name": Net, "weights": FORMATS / "weights-v1.ckpt"}, {}, "not for 'Net'"),
        (lambda: {"name": Power, "weights": FORMATS / "weights-v2.ckpt"}, {}, "for 'Net', not"),
    ],
)
def test_a_fault_is_named_before_anything_is_written(model, changes, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        train(model(), **changes)
    assert not Path("run").exists()


def test_a_loss_that_turns_nan_ends_even_a_short_run():
    net = Net(OFDM)

    def loss(out, batch):
        return out.llr.mean() + (torch.nan if net.gate[1].num_batches_tracked > 2 else 0)

    with pytest.raises(ValueError, match="the loss was NaN at step 5, and the last 3 steps"):
        train(net, steps=5, optimizer={"loss": loss})


def test_weights_of_another_size_leave_the_model_alone():
    net = Net(OFDM, width=7).eval()
    before = llr(net)
    with pytest.raises(ValueError, match="another architecture"):
        sblnet.restore(net, FORMATS / "weights-v2.safetensors")
    assert torch.equal(llr(net), before)
    run = train(sblnet.unfold(Power, OFDM, layers=2, shared=True, backend="torch"), steps=1)
    with pytest.raises(ValueError, match="layers=2, not 3"):
        sblnet.restore(sblnet.unfold(Power, OFDM, layers=3, shared=True), run)

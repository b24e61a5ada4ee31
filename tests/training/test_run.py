import json
import shutil
import signal
from pathlib import Path

import pytest
import torch
import yaml
from lightning import Callback
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import sblnet
from sblnet.cli.main import main
from sblnet.core.recipes import shipped_recipes
from sblnet.core.seeds import generator
from sblnet.receivers.weights import load_weights
from sblnet.training.folder import claim
from sblnet.training.recipe import load_recipe

FORMATS = Path(__file__).parents[1] / "formats"
OFDM = sblnet.Ofdm.preset("lin2013")


def events(folder):
    return EventAccumulator(str(folder)).Reload()


def same_weights(one, other):
    one, other = load_weights(one).tensors, load_weights(other).tensors
    return all(torch.equal(one[name], other[name]) for name in one)


def test_a_short_training_improves_on_its_start_and_shows_it(tiny, tmp_path, capsys, recwarn):
    link = {"code": True, "symbols": 10, "snr_db": [-14], "receivers": ["sbl-null", "sbl-feedback"]}
    link["receivers"] = [{"name": name, "backend": "torch"} for name in link["receivers"]]
    tiny["validation"] |= {"links": {"coded": link}, "frames": 2}
    run = sblnet.train(tiny, out=tmp_path, trainer={"max_steps": 45})

    batch = sblnet.Scenario(OFDM, "gm", symbols=50).draw(4, 0.0, generator("unseen"))

    def residual(**options):
        receiver = sblnet.receiver("unfolded-null", OFDM, backend="torch", **options)
        return (receiver(batch.y).impulses - batch.noise).abs().square().mean()

    assert residual(weights=run.best) < 0.8 * residual(weights=None, layers=2, hidden=4)
    assert residual(weights=tmp_path / "best.ckpt") == residual(weights=run.best)

    own = events(tmp_path / "tensorboard/unfolded-null")
    start, end = own.Scalars("validation/loss")
    assert (start.step, end.step) == (0, 45)
    assert end.value == pytest.approx(load_weights(run.best).figures["validation loss"])
    assert [point.step for point in own.Scalars("train/loss")] == [10, 20, 30, 40, 45]
    for name in ("unfolded-null", "sbl-null", "sbl-feedback"):
        points = events(tmp_path / "tensorboard" / name).Scalars("ber/coded at -14 dB")
        assert [point.step for point in points] == [0, 45]
    figures = ["ber_coded", "error_by_layer", "impulses", "parameters_by_layer"]
    assert sorted(own.Tags()["images"]) == [f"figures/{name}" for name in figures]
    assert "error_by_layer/ber/02" in own.Tags()["scalars"]
    assert own.PluginTagToContent("hparams")

    printed = capsys.readouterr()
    assert "step 45" in printed.out
    assert (printed.err, [str(warning.message) for warning in recwarn]) == ("", [])


def test_the_recipe_inside_the_weights_reproduces_them(unvalidated, tmp_path):
    state = torch.get_rng_state()
    first = sblnet.train(unvalidated, out=tmp_path / "a", quiet=True, seed=3)
    again = sblnet.train(load_weights(first.last).recipe, out=tmp_path / "b", quiet=True)
    other = sblnet.train(unvalidated, out=tmp_path / "c", quiet=True)
    assert first.last.read_bytes() == again.last.read_bytes()
    assert not same_weights(first.last, other.last)
    assert torch.equal(state, torch.get_rng_state())


class Watch(Callback):
    """Notes the data of each batch, and presses Ctrl-C after a given step."""

    def __init__(self, stop=None):
        self.stop, self.seen = stop, []

    def on_train_batch_start(self, trainer, module, batch, index):
        if trainer.global_step == self.stop:
            raise KeyboardInterrupt
        self.seen.append(batch[0].batch.y.numpy().tobytes())


@pytest.mark.parametrize("accumulate", [1, 2])
def test_ctrl_c_and_resume_equal_one_run(unvalidated, tmp_path, accumulate):
    def train(name, watch):
        trainer = {"max_steps": 14, "callbacks": [watch], "accumulate_grad_batches": accumulate}
        return sblnet.train(unvalidated, out=tmp_path / name, quiet=True, trainer=trainer)

    handler = signal.getsignal(signal.SIGINT)
    whole, rest = Watch(), Watch()
    with pytest.raises(KeyboardInterrupt, match="the same command resumes"):
        train("parts", Watch(stop=12))
    assert signal.getsignal(signal.SIGINT) is handler
    assert same_weights(train("parts", rest).last, train("whole", whole).last)
    assert rest.seen == whole.seen[10 * accumulate :]
    assert len(set(whole.seen)) == 14 * accumulate


def test_a_finished_run_is_left_alone_or_extended(unvalidated, tmp_path, capsys):
    before, after = Watch(), Watch()
    run = sblnet.train(unvalidated, out=tmp_path, trainer={"callbacks": [before]})
    stored = run.last.read_bytes()
    sblnet.train(unvalidated, out=tmp_path)
    assert "Already trained for 4 steps" in capsys.readouterr().out
    assert run.last.read_bytes() == stored
    sblnet.train(unvalidated, out=tmp_path, trainer={"max_steps": 7, "callbacks": [after]})
    assert load_weights(run.last).figures["step"] == len({*before.seen, *after.seen}) == 7


class Poison(Callback):
    def __init__(self, steps):
        self.steps, self.weights = steps, []

    def on_after_backward(self, trainer, module):
        self.weights.append(torch.nn.utils.parameters_to_vector(module.parameters()).detach())
        if trainer.global_step in self.steps:
            next(module.parameters()).grad.fill_(torch.nan)


def test_a_step_with_a_non_finite_gradient_is_skipped_and_counted(unvalidated, tmp_path, capsys):
    poison = Poison({1})
    run = sblnet.train(unvalidated, out=tmp_path, trainer={"callbacks": [poison]})
    pairs = zip(poison.weights, poison.weights[1:], strict=False)
    assert [torch.equal(*pair) for pair in pairs] == [False, True, False]
    assert load_weights(run.last).figures["skipped steps"] == 1
    assert "not finite: 1" in capsys.readouterr().out
    trainer = {"callbacks": [Poison(range(99))], "max_steps": 99}
    with pytest.raises(ValueError, match="diverged"):
        sblnet.train(unvalidated, out=tmp_path, fresh=True, trainer=trainer)


@pytest.mark.usefixtures("no_figures")
def test_fine_tuning_starts_from_the_weights_and_keeps_them_if_best(tiny, tmp_path, recording):
    start = FORMATS / "weights-v1.safetensors"

    class Ruin(Callback):
        def on_train_batch_end(self, trainer, module, *_):
            for parameter in module.parameters():
                parameter.data.fill_(-1)

    tiny["model"] = {"name": "unfolded-null", "weights": start}
    tiny["data"]["noise"] = ["gm", "mca", recording]
    run = sblnet.train(tiny, out=tmp_path / "run", quiet=True, trainer={"callbacks": [Ruin()]})
    assert same_weights(run.best, start)
    assert not same_weights(run.last, start)


def test_a_folder_that_is_not_this_run_s_is_refused(unvalidated, tmp_path):
    run = sblnet.train(unvalidated, out=tmp_path / "run", quiet=True)
    stored = run.last.read_bytes()
    with pytest.raises(FileExistsError, match=r"different experiment \(data.frames is 2 there"):
        sblnet.train(unvalidated, out=run.folder, data={"frames": 3})
    with pytest.raises(FileExistsError, match="not a training run's"):
        sblnet.train(unvalidated, out=tmp_path, fresh=True)
    with claim(tmp_path / "busy", {}, fresh=False), pytest.raises(FileExistsError, match="running"):
        sblnet.train(unvalidated, out=tmp_path / "busy")
    (run.folder / "last.ckpt").write_bytes((run.folder / "last.ckpt").read_bytes()[:999])
    with pytest.raises(ValueError, match=r"last\.ckpt is damaged"):
        sblnet.train(unvalidated, out=run.folder)
    assert run.last.read_bytes() == stored
    (run.folder / "notes.txt").write_text("mine")
    sblnet.train(unvalidated, out=run.folder, quiet=True, fresh=True, data={"frames": 3})
    assert run.last.read_bytes() != stored
    assert (run.folder / "notes.txt").read_text() == "mine"


def test_the_stored_run_record_opens_and_a_newer_one_is_refused(tmp_path):
    record = json.loads((FORMATS / "run-v1.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(record))
    with claim(tmp_path, record["settings"], fresh=False):
        pass
    (tmp_path / "run.json").write_text(json.dumps({**record, "version": 3}))
    with pytest.raises(ValueError, match="upgrade sblnet"), claim(tmp_path, {}, fresh=True):
        pass


@pytest.mark.usefixtures("no_figures")
def test_the_best_loss_of_a_version_1_run_is_measured_again(tmp_path):
    folder = shutil.copytree(FORMATS / "training-v1", tmp_path / "run")
    checkpoint = torch.load(folder / "last.ckpt")
    checkpoint["callbacks"]["Saver"]["best_loss"] = -100.0
    torch.save(checkpoint, folder / "last.ckpt")
    run = sblnet.train(folder / "recipe.yaml", out=folder, quiet=True, trainer={"max_steps": 3})
    measured = torch.load(folder / "last.ckpt")["callbacks"]["Saver"]["best_loss"]
    assert measured == pytest.approx(load_weights(run.last).figures["validation loss"], rel=1e-4)


@pytest.mark.parametrize("name", shipped_recipes("train"))
def test_shipped_recipes_load_again_from_what_the_weights_store(name):
    recipe = load_recipe(name, {"data.noise": "gm"} if name == "finetune" else {})
    assert load_recipe(recipe.plain(), {}).plain() == recipe.plain()
    assert "/" not in json.dumps(recipe.plain()).replace('"runs/unfolded', "")
    assert any(link.get("code") for link in recipe.validation.links.values())


def test_the_command_reads_overrides(unvalidated, tmp_path, recording, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_text(yaml.safe_dump(unvalidated))
    words = "--data.noise.shift 0.25 --data.noise line.npy --data.snr_db -3,4 --seed=5 --quiet"
    assert main(["train", "mine.yaml", *words.split(), "--trainer.max_steps", "2"]) == 0
    (stored,) = Path("runs").glob("mine-*/best.safetensors")
    recipe = load_weights(stored).recipe
    (noise,) = recipe["data"]["noise"]
    assert (noise["path"], noise["shift"]) == ("line.npy", 0.25)
    assert (recipe["seed"], recipe["data"]["snr_db"]) == (5, [-3, 4])
    assert load_weights(stored).figures["step"] == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--trainer.max_step 3", "Did you mean 'max_steps'"),
        ("--data.nosie gm", "Did you mean 'noise'"),
        ("--noise gm", "Did you mean 'data.noise'"),
        ("--lr 0.1", "Did you mean 'optimizer.learning_rate'"),
        ("--channel 1", "Did you mean 'data.noise.reader.channel'"),
        ("--optimiser.groups 2", "Did you mean 'optimizer'"),
        ("--validation.links.gm.snr 3", "Did you mean 'snr_db'"),
        ("--validation.links.gm.noise pink", "validation link gm: unknown noise"),
        ("--model.name sbl-null", "unknown learned receiver"),
        ("--model.layers 0", "layers must be"),
        ("--model.weights absent.ckpt", "no weights file"),
        ("--data.noise absent.wav", "absent.wav"),
        ("--data.snr_db 3,-3", "snr_db"),
        ("--data 3", "data must be a mapping"),
        ("--trainer.max_steps 0", "max_steps"),
        ("--trainer.val_check_interval 0", "val_check_interval"),
        ("--trainer.num_nodes many", "num_nodes"),
        ("--trainer.strategy nope", "strategy"),
        ("--device nope", "unknown device"),
        ("--seed", "needs a value"),
        ("--data.symbols 1e4 --data.frames 1e4", "a step would hold"),
        ("--data.symbols 100 --validation.groups 1e4", "the validation set would hold"),
        ("--validation.frames 1e4", "validation link gm: it would hold"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(tmp_path, capsys, words, cause):
    assert main(["train", "unfolded-null", "--out", str(tmp_path / "run"), *words.split()]) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_fine_tuning_asks_for_its_recording_and_a_newer_recipe_is_refused():
    with pytest.raises(ValueError, match=r"--data\.noise FILE"):
        sblnet.train("finetune")
    with pytest.raises(ValueError, match="upgrade sblnet"):
        sblnet.train({"version": 3})


def test_an_evaluation_recipe_is_sent_to_eval():
    with pytest.raises(ValueError, match="give it to sblnet eval"):
        sblnet.train({"receivers": "sbl-null"})

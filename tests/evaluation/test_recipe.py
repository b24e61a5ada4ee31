import pytest
from hypothesis import given
from hypothesis import strategies as st

import sblnet
from sblnet.evaluation.recipe import Experiment, load_recipe


@pytest.mark.parametrize(
    ("written", "grid"),
    [
        (3, (3,)),
        ("-1:1", (-1, 0, 1)),
        ("0:0.3:0.1", (0, 0.1, 0.2, 0.3)),
        ("5,-2:1:2", (-2, 0, 5)),
        (["0:2:1", 2, 1.5], (0, 1, 1.5, 2)),
        (range(2), (0, 1)),
    ],
)
def test_snr_grids(written, grid):
    assert Experiment(snr_db=written).snr_db == grid


@given(st.integers(-300, 300), st.integers(0, 40), st.integers(1, 20))
def test_a_range_includes_both_ends(first, steps, step):
    last = first + steps * step
    grid = Experiment(snr_db=f"{first / 10}:{last / 10}:{step / 10}").snr_db
    assert (grid[0], grid[-1], len(grid)) == (first / 10, last / 10, steps + 1)


def test_experiments_share_defaults_and_overrides_win(tmp_path):
    (tmp_path / "line.npy").touch()
    path = tmp_path / "mine.yaml"
    path.write_text(
        "max_symbols: 1e5\nseed: 1\nsnr_db: 2:10:4\nfloor: off\n"
        "experiments:\n  a:\n  b: {noise: line.npy, seed: 2, errors: 5, ofdm.modulation: bpsk}\n"
    )
    a, b = load_recipe(path, {"errors": 7, "receivers+": "mmse"}).experiments.values()
    assert (a.seed, a.errors, a.max_symbols, a.snr_db, a.floor) == (1, 7, 10**5, (2, 6, 10), None)
    assert (b.seed, b.errors, b.noise) == (2, 7, str(tmp_path / "line.npy"))
    assert b.ofdm == {"preset": "lin2013", "modulation": "bpsk"}
    assert b.receivers == ["conventional", "sbl-null", "genie", "mmse"]


def test_an_entry_applies_to_the_overridden_value_in_any_order():
    (one,) = load_recipe("demo", {"noise.shift": 0.25, "noise": "a.npy"}).experiments.values()
    assert one.noise == {"kind": "trace", "path": "a.npy", "shift": 0.25}


def test_an_entry_can_lie_inside_another():
    changes = {"noise": "a.csv", "noise.reader.channel": 1, "noise.reader.sample_rate": 5}
    (one,) = load_recipe("demo", changes).experiments.values()
    assert one.noise["reader"] == {"channel": 1, "sample_rate": 5}


def test_a_folder_in_place_of_a_recipe_is_shown_its_place(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"sblnet eval demo --receivers\+"):
        load_recipe(tmp_path, {})


def test_published_gains_belong_to_the_published_link():
    assert load_recipe("paper", {"seed": 3}).experiments["coded-gm"].published["sbl-feedback"] == 9
    assert not load_recipe("paper", {"noise": "dense"}).experiments["coded-gm"].published


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        ({"snr": 1}, "unknown recipe key 'snr'. Did you mean 'snr_db'"),
        ({"experiments": {"a": {"nosie": "gm"}}}, "'nosie'. Did you mean 'noise'"),
        ({"experiments": {"../a": {}}}, "fit for a file"),
        ({"experiments": {}}, "no experiment"),
        ({"model": "unfolded"}, "give it to sblnet train"),
        ({"version": 2}, "version 2.*upgrade"),
        ({"snr_db": "5:1"}, "rising ranges"),
        ({"snr_db": "0:1:0"}, "rising ranges"),
        ({"snr_db": "0:100:1e-9"}, "more than 2000"),
        ({"snr_db": [float("nan")]}, "snr_db takes"),
        ({"snr_db": []}, "empty"),
        ({"errors": 1.5}, "errors must be a whole number"),
        ({"target_ber": 0}, "target_ber must be"),
        ({"floor": 0.1}, "floor must be"),
        ({"min_symbols": 10**6}, "exceeds max_symbols"),
        ({"code": "maybe"}, "code must be"),
        ({"code": {"sofr": False}}, "Did you mean 'soft'"),
        ({"ofdm": {"preset": "lin2013", "modulaton": "bpsk"}}, "Did you mean 'modulation'"),
        ({"receivers": "sbl-nul"}, "unknown receiver 'sbl-nul'. Did you mean 'sbl-null'"),
        ({"receivers": [{"name": "sbl-null", "iteration": 3}]}, "Did you mean 'iterations'"),
        ({"receivers": [{"name": "sbl-null", "scatter": "never"}]}, "scatter must be true or"),
        ({"receivers": "genie,genie"}, "own `label`"),
        ({"receivers": "sbl-feedback"}, "no receiver applies.*needs a coded link"),
    ],
)
def test_a_bad_recipe_is_refused_by_its_cause_before_anything_is_written(recipe, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        sblnet.evaluate(recipe, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()

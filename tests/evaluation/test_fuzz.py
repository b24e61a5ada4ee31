"""Any recipe gives a result, or an error that sblnet worded itself."""

import dataclasses
import inspect
import random
import traceback
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

import sblnet
from sblnet.core.plain_yaml import parse_yaml
from sblnet.core.recipes import find_recipe
from sblnet.core.seeds import generator
from sblnet.evaluation.plan import Plan
from sblnet.evaluation.recipe import KEYS, load_recipe
from sblnet.link import channel
from sblnet.noise.table import KINDS
from sblnet.training import recipe as training

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PIECES = [*"[]{}:,-#&*!|>'\"%?\n\t\0\\", ": ", "- ", "&a ", "*a", "<<: ", "!!int ", "!!set ", "0x"]
PIECES += [
    "1e999",
    ".nan",
    "~",
    "010",
    "9" * 30,
    "-1",
    "k",
    "0:2:20",
    "\\U99999999",
    "\xb5",
    "---\n",
]
VALUES = [None, True, "x", "", -1, 0, 0.5, 1e-300, 10**9, 1e300, float("nan"), "1k", "1:1e12"]
VALUES += [[], [[1]], {"a": 1}, [10**9], [1e300, 1e300], ["x"]]
SMALL = {"ofdm": {"fft_size": 32, "data_tones": "9-20", "cyclic_prefix": 8}, "symbols": 2}


@contextmanager
def a_result_or_our_error():
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(last.filename).is_relative_to(Path(sblnet.__file__).parent)
        if not (ours and last.line.startswith("raise")):
            raise


@pytest.mark.parametrize(
    ("kind", "name", "load"),
    [("eval", "stress", load_recipe), ("train", "unfolded-null", training.load_recipe)],
)
def test_damaged_recipes(kind, name, load):
    rng, loaded = random.Random(0), 0
    lines = find_recipe(kind, name).read_bytes().splitlines(keepends=True)
    whole = b"".join(line for line in lines if not line.lstrip().startswith(b"#"))
    for _ in range(80):
        text = bytearray(whole)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text[at : at + rng.randint(0, 3)] = rng.choice(PIECES).encode("latin-1")
        with a_result_or_our_error():
            if isinstance(keys := parse_yaml(bytes(text)), dict):
                loaded += 1
                load(keys, {})
    assert loaded > 10


def test_any_value_for_any_key():
    places = [({}, key) for key in [*KEYS, "code.soft", "code.seed", "receivers+"]]
    places += [({}, f"ofdm.{key}") for key in inspect.signature(sblnet.Ofdm).parameters]
    for key, kinds in (("noise", KINDS), ("channel", channel.KINDS)):
        for kind, model in kinds.items():
            places += [({key: kind}, f"{key}.{x.name}") for x in dataclasses.fields(model)]
    rng, drawn = random.Random(0), 0
    for keys, place in places:
        for value in rng.sample(VALUES, 5):
            with a_result_or_our_error():
                recipe = load_recipe({**SMALL, "receivers": "conventional", **keys}, {place: value})
                link = Plan.of(recipe.experiments["sweep"], torch.device("cpu")).scenario
                assert link.draw(1, 0.0, generator("fuzz")).y.isfinite().all(), (keys, place, value)
                drawn += 1
    assert drawn > 20

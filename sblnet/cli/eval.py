"""`sblnet eval`: compare receivers by their bit error rate against SNR."""

import warnings
from typing import Any

from sblnet.cli.parser import Parser
from sblnet.cli.recipe_options import RUN_OPTIONS, read_value, recipe_parser, split_overrides
from sblnet.core.names import check_name
from sblnet.evaluation.recipe import KEYS, load_recipe

_EXAMPLES = """examples:
  sblnet eval demo
  sblnet eval demo --noise recording.npy
  sblnet eval demo --receivers conventional,sbl-null --snr_db -5:12:0.5 --seed 1
  sblnet eval demo --code true --ofdm.modulation 16qam --channel multipath
  sblnet eval demo --receivers+ runs/my-training
  sblnet eval demo --receivers+ '{name: unfolded, label: mine, weights: my.safetensors}'
  sblnet eval g3 --only gm --noise recording.wav
  torchrun --nproc-per-node 4 -m sblnet eval paper"""

_DESCRIPTION = "Compare receivers by BER against SNR, on the same bits and noise."
_OWN = (*RUN_OPTIONS, "--only")
_SWITCHES = ("code", "time_interleave", "packets")


def main(argv: list[str]) -> None:
    """Run a recipe with the overrides that `argv` gives."""
    arguments, written = split_overrides(argv, _OWN)
    overrides: dict[str, Any] = {}
    for option, text in written:
        head, dot, inner = option.partition(".")
        known = [*_OWN, *(f"--{name}" for name in (*KEYS, "receivers+"))]
        key = check_name("option", f"--{head}", known)[2:] + dot + inner
        value = _value(key, text)
        overrides[key] = [*overrides.get(key, []), *value] if key == "receivers+" else value
    options = vars(_parser().parse_args(arguments))
    # A bad recipe is refused before torch is imported, which takes seconds. The run will warn.
    with warnings.catch_warnings(action="ignore"):
        load_recipe(options["recipe"], overrides, options.get("only"))
    from sblnet.evaluation.run import evaluate

    evaluate(**{"out": "auto", **options, **overrides})


def _value(key: str, text: str | None) -> Any:
    """An override. A list of receivers needs no brackets, nor a path or a title quotes."""
    if text is None and key in _SWITCHES:
        return True
    if key.lower() in ("noise", "noise.path", "title") and text and not text.startswith("{"):
        return text
    return read_value(key, text, listed=None if "." in key else key.startswith("receivers"))


def _parser() -> Parser:
    parser = recipe_parser("eval", _DESCRIPTION, _EXAMPLES)
    parser.add_argument("--only", metavar="NAMES", help="run only these experiments, as in a,b")
    keys = parser.add_argument_group(
        "recipe keys",
        "Each replaces the recipe's value in every experiment. --KEY.ENTRY sets one entry\n"
        "of a mapping, and --receivers+ adds to the list.",
    )
    for name, meaning in KEYS.items():  # For the help alone: `main` takes them out beforehand.
        keys.add_argument(f"--{name}", metavar="X", help=meaning)
    return parser

"""`sblnet eval`: compare receivers by their bit error rate against SNR."""

import argparse
from typing import Any

from jsonargparse import ArgumentParser

from sblnet.core.names import check_name
from sblnet.core.recipes import parse_yaml, shipped_recipes
from sblnet.evaluation.recipe import KEYS

_EXAMPLES = """examples:
  sblnet eval demo
  sblnet eval demo --noise recording.npy
  sblnet eval demo --receivers conventional,sbl-null --snr_db -5:12:0.5 --seed 1
  sblnet eval demo --code true --ofdm.modulation 16qam --channel multipath
  sblnet eval demo --receivers+ '{name: unfolded, label: mine, weights: my.safetensors}'
  torchrun --nproc-per-node 4 -m sblnet eval paper"""

_OPTIONS = {
    "out": ("DIR", "where to save and resume (default: under runs/, named by the settings)"),
    "only": ("NAMES", "run only these experiments of the recipe, separated by commas"),
    "device": ("DEVICE", "cpu (the default), cuda, cuda:N or auto"),
}
_FLAGS = {
    "fresh": "replace the results in the output folder",
    "quiet": "print no progress and no tables",
}
_SWITCHES = ("code", "time_interleave")


def main(argv: list[str]) -> None:
    """Run a recipe with the overrides that `argv` gives."""
    arguments, nested = _split(argv)
    given = {key: x for key, x in vars(_parser().parse_args(arguments)).items() if x is not None}
    given = {key: _value(key, x) if key in KEYS else x for key, x in given.items()}
    from sblnet.evaluation.run import evaluate

    evaluate(**{"out": "auto", **given, **nested})


def _split(argv: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The parser's arguments, and the overrides such as --noise.shift that it cannot know of.

    Options are joined to their values, since argparse would take -10:10:1 for an option.
    """
    arguments: list[str] = []
    nested: dict[str, Any] = {}
    words = list(argv)
    while words:
        word = words.pop(0)
        option, joined, text = word.partition("=")
        key, dot, entry = option[2:].replace("-", "_").partition(".")
        if not word.startswith("--") or key in (*_FLAGS, "help"):
            arguments.append(word)
            continue
        check_name(
            "option", f"--{key}", [f"--{x}" for x in (*_OPTIONS, *_FLAGS, *KEYS, "receivers+")]
        )
        if not joined:
            has_value = bool(words) and not words[0].startswith("--")
            if not has_value and (dot or key not in _SWITCHES):
                raise ValueError(f"{option} needs a value")
            text = words.pop(0) if has_value else "true"
        if dot:
            nested[f"{key}.{entry}"] = _value(entry, text)
        elif key == "receivers+":
            nested[key] = [*nested.get(key, []), *_value("receivers", text)]
        else:
            arguments.append(f"--{key}={text}")
    return arguments, nested


def _value(key: str, text: str) -> Any:
    """An override, read as YAML. A list of receivers needs no brackets, nor a path quotes."""
    if key in ("noise", "path", "title") and not text.startswith("{"):
        return text
    try:
        return parse_yaml(f"[{text}]" if key == "receivers" and not text.startswith("[") else text)
    except ValueError as error:
        raise ValueError(f"cannot read the {key} {text!r}: {error}") from None


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="sblnet eval",
        usage="sblnet eval RECIPE [--out DIR] [--KEY VALUE ...]",
        description="Compare receivers by BER against SNR, on the same bits and noise.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    shipped = ", ".join(shipped_recipes("eval"))
    parser.add_argument("recipe", metavar="RECIPE", help=f"a YAML file, or one of: {shipped}")
    for option, (metavar, meaning) in _OPTIONS.items():
        parser.add_argument(f"--{option}", metavar=metavar, help=meaning)
    for flag, meaning in _FLAGS.items():
        parser.add_argument(f"--{flag}", action="store_true", help=meaning)
    keys = parser.add_argument_group(
        "recipe keys",
        "Each replaces the recipe's value in every experiment. --KEY.ENTRY sets one entry\n"
        "of a mapping, and --receivers+ adds to the list.",
    )
    for name, meaning in KEYS.items():
        keys.add_argument(f"--{name}", metavar="X", help=meaning)
    return parser

"""`sblnet train`: train or fine-tune an unfolded receiver."""

import argparse
import os
from typing import Any

from sblnet.core.recipes import parse_yaml, shipped_recipes

_KEYS = """recipe keys, each set by --KEY VALUE:
  seed
  model.       name, weights, layers, hidden
  data.        noise, snr_db, layouts, channels, symbols, frames and the others of the recipe
  optimizer.   loss, groups, learning_rate, warmup, final
  validation.  groups, links, frames
  trainer.     any argument of Lightning's Trainer

examples:
  sblnet train unfolded --trainer.max_steps 20
  sblnet train finetune --data.noise recording.wav --out runs/my-line
  sblnet train unfolded --trainer.devices 2 --trainer.strategy ddp

The same command resumes a run that was stopped."""


def main(argv: list[str]) -> None:
    """Run a recipe with the overrides that `argv` gives."""
    arguments, overrides = _split(argv)
    options = vars(_parser().parse_args(arguments))
    from sblnet.training.run import train

    train(**options, **overrides)


def _split(argv: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The parser's arguments, and every other option as an override of the recipe."""
    arguments: list[str] = []
    overrides: dict[str, Any] = {}
    words = list(argv)
    while words:
        word = words.pop(0)
        option, joined, text = word.partition("=")
        if not word.startswith("--") or option[2:] in ("out", "device", "fresh", "quiet", "help"):
            arguments.append(word)
            continue
        if not joined:
            if not words or words[0].startswith("--"):
                raise ValueError(f"{option} needs a value; `sblnet train --help` lists the options")
            text = words.pop(0)
        overrides[option[2:]] = _override(option.rpartition(".")[2], text)
    return arguments, overrides


def _override(key: str, text: str) -> Any:
    """An override, read as YAML. A list needs no brackets, nor a path quotes."""
    if key in ("noise", "path", "weights") and os.path.isfile(text):  # noqa: PTH113
        return text  # Unlike Path.is_file, this takes text that is too long for a name.
    bare_list = "," in text and not text.startswith(("[", "{"))
    try:
        return parse_yaml(f"[{text}]" if bare_list else text)
    except ValueError as error:
        raise ValueError(f"cannot read the {key} {text!r}: {error}") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sblnet train",
        usage="sblnet train RECIPE [--out DIR] [--KEY VALUE ...]",
        description="Train an unfolded receiver, or fine-tune one on a noise recording.",
        epilog=_KEYS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    shipped = ", ".join(shipped_recipes("train"))
    add = parser.add_argument
    add("recipe", metavar="RECIPE", help=f"a YAML file, or one of: {shipped}")
    add("--out", metavar="DIR", help="where to save and resume (default: a folder under runs/)")
    add("--device", default="cpu", help="cpu (the default), cuda, cuda:N or auto")
    add("--fresh", action="store_true", help="replace the run in the output folder")
    add("--quiet", action="store_true", help="print nothing")
    return parser

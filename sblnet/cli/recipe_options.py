"""What the commands that run a recipe share: their parser, and overrides as options."""

import argparse
from collections.abc import Collection
from typing import Any

from sblnet.cli.parser import DEVICE_HELP, Parser
from sblnet.core.names import find_name
from sblnet.core.plain_yaml import parse_yaml
from sblnet.core.recipes import FILE_KEYS, Kind, is_file, shipped_recipes
from sblnet.core.text import shown

RUN_OPTIONS = ("--out", "--device", "--fresh", "--quiet", "--help")
"""The options of `recipe_parser`."""


def recipe_parser(
    command: Kind, description: str, epilog: str, needs_recipe: bool = True
) -> Parser:
    """A parser of the recipe and of `RUN_OPTIONS`."""
    parser = Parser(
        prog=f"sblnet {command}",
        usage="%(prog)s RECIPE [--out DIR] [--KEY VALUE ...]",
        description=description,
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add, shipped = parser.add_argument, ", ".join(shipped_recipes(command))
    count = None if needs_recipe else "?"
    add("recipe", metavar="RECIPE", nargs=count, help=f"a YAML file, or one of: {shipped}")
    add("--out", metavar="DIR", help="where to save and resume (default: a folder under runs/)")
    add("--device", help=DEVICE_HELP)
    add("--fresh", action="store_true", default=False, help="replace what the output folder holds")
    add("--quiet", action="store_true", default=False, help="print only errors and warnings")
    return parser


def split_overrides(
    argv: list[str], own: Collection[str] = RUN_OPTIONS
) -> tuple[list[str], list[tuple[str, str | None]]]:
    """The words for the parser, and each option that is not its `own` with its text, if any.

    argparse can do neither job: the keys are open-ended, and it takes -10:10:1 for an option.
    """
    arguments: list[str] = []
    overrides: list[tuple[str, str | None]] = []
    words = list(argv)
    while words:
        word = words.pop(0)
        option, joined, text = word.partition("=")
        if not word.startswith("--") or find_name(option, own):
            arguments.append(word)
        elif joined:
            overrides.append((option[2:], text))
        else:
            has_value = bool(words) and not words[0].startswith("--")
            overrides.append((option[2:], words.pop(0) if has_value else None))
    return arguments, overrides


def read_value(key: str, text: str | None, *, listed: bool | None = None) -> Any:
    """The text of the option `key`, read as YAML. The path of a file needs no quotes.

    Args:
        listed: whether it is a list even without brackets. Left out, a comma says so.
    """
    if text is None:
        raise ValueError(f"--{key} needs a value; --help lists the options")
    name = key.rpartition(".")[2]
    if find_name(name, FILE_KEYS) and is_file(text):
        return text
    if listed is None:
        listed = "," in text and not text.startswith("{")
    try:
        return parse_yaml(f"[{text}]" if listed and not text.startswith("[") else text)
    except ValueError as error:
        raise ValueError(f"cannot read the {name} {shown(text)}: {error}") from None

"""The parser of every command, which takes flags and numbers as people type them."""

import argparse
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from sblnet.core.names import find_name
from sblnet.core.options import check_count, check_positive
from sblnet.core.text import one_line

T = TypeVar("T")
DEVICE_HELP = "cpu (the default), cuda, cuda:N or auto"


class Parser(argparse.ArgumentParser):
    """Takes `--fft_size` for `--fft-size` and back, and values such as -26--1 and -10:0."""

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        actions = {flag: action for action in self._actions for flag in action.option_strings}
        given, words = list(sys.argv[1:] if args is None else args), []
        while given and given[0] != "--":
            word = given.pop(0)
            flag, joined, value = word.partition("=")
            if word.startswith("--") and (known := find_name(flag, actions)):
                # Left apart, argparse would take the value for another flag.
                if not joined and actions[known].nargs is None and given and _negative(given[0]):
                    joined, value = "=", given.pop(0)
                word = known + joined + value
            words.append(word)
        return super().parse_known_args([*words, *given], namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {one_line(message)} (--help lists the options)\n")


def count(text: str) -> int:
    """The `type` of a whole number from 0 up, such as 1e5 or 100k."""
    return _checked(check_count, text)


def hertz(text: str) -> float:
    """The `type` of a rate or a frequency, such as 400k, 400kHz or 1.2MS/s."""
    return _checked(check_positive, text, "Hz")


def path(text: str) -> Path:
    """The `type` of a file, with ~ for the home folder."""
    return Path(text).expanduser()


def _checked(check: Callable[..., T], text: str, *more: Any) -> T:
    try:
        return check("it", text, *more)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _negative(word: str) -> bool:
    return bool(re.match(r"-\.?\d", word))

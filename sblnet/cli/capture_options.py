"""The options of every command that reads a capture."""

import warnings
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from dataclasses import fields
from typing import Any

from sblnet.captures.options import Options
from sblnet.cli.parser import hertz


def add_capture_options(parser: ArgumentParser) -> None:
    """Add the reader options to `parser`."""
    add = parser.add_argument_group("reading the capture").add_argument
    add(
        "--channel", type=_channel, help="a position from 0, or a column's name; default: the first"
    )
    add("--sample-rate", type=hertz, metavar="HZ", help="where the file has none, or a wrong one")
    add("--iq", action=BooleanOptionalAction, help="whether two real channels are I and Q")
    add("--variable", metavar="NAME", help="the array to read from a .npz, .mat or HDF5 file")
    add("--datatype", metavar="TYPE", help="the samples of a raw file: cf32_le, ri16_le, cu8, ...")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ',' in a text file")
    add(
        "--time-column",
        action=BooleanOptionalAction,
        help="whether the first column of a table is time or an index, not samples",
    )


def capture_options(args: Namespace) -> dict[str, Any]:
    """The options that were given, as keywords for `open_capture`."""
    given = {field.name: getattr(args, field.name) for field in fields(Options)}
    return {name: value for name, value in given.items() if value is not None}


def mention_rate(stated: float | None, taken: float | None) -> None:
    """Warn that a rate is `taken` for a capture that states none."""
    if taken and not stated:
        fact = f"the capture has no sample rate, so it is taken as {taken:,.0f} Hz"
        warnings.warn(fact, stacklevel=2)


def _channel(text: str) -> int | str:
    return int(text) if text.isdecimal() else text

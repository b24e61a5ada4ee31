"""Printing to a terminal of any encoding, and commands for the user to type there."""

import codecs
import io
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_HANDLER = "sblnet"
_ASCII = {"↳": ">", "→": "->", "±": "+-", "µ": "u", "μ": "u", "×": "x", "·": "*", "°": " deg"}
_ASCII |= {"−": "-", "–": "-", "—": "-", "─": "-", "≤": "<=", "≥": ">=", "Ω": "Ohm"}


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Stand-ins for the characters that an encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _ASCII.get(sign) or bare or ascii(sign)[1:-1], error.start + 1


codecs.register_error(_HANDLER, _spell)


def spelled(text: str, encoding: str) -> str:
    """`text` as a terminal of `encoding` will show it, for laying out columns."""
    return text.encode(encoding, _HANDLER).decode(encoding)


@contextmanager
def any_encoding() -> Iterator[None]:
    """Make standard output and error print stand-ins, such as u for µ, instead of failing."""
    streams = [x for x in (sys.stdout, sys.stderr) if isinstance(x, io.TextIOWrapper)]
    before = [stream.errors for stream in streams]
    for stream in streams:
        stream.reconfigure(errors=_HANDLER)
    try:
        yield
    finally:
        for stream, errors in zip(streams, before, strict=True):
            with suppress(OSError):  # It flushes, and the reader may have left.
                stream.reconfigure(errors=errors)


def open_command(path: Path) -> str:
    """The command that shows a file in the desktop's viewer."""
    opener = {"darwin": ["open"], "win32": ["explorer"]}.get(sys.platform, ["xdg-open"])
    return _typed([*opener, str(path)])


def tensorboard_command(folder: Path) -> str:
    """The command that serves the events in `folder`, even if our environment is not active."""
    program = "tensorboard"
    own = shutil.which(program, path=sysconfig.get_path("scripts"))
    if own and own != shutil.which(program):
        program = os.path.relpath(own) if Path(own).is_relative_to(Path.cwd()) else own
    return _typed([program, "--logdir", str(folder)])


def _typed(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

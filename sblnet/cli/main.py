"""The `sblnet` command: the table of subcommands, and errors and warnings as one line."""

import argparse
import os
import re
import site
import sys
import sysconfig
import traceback
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

from sblnet import __version__
from sblnet.core.terminal import any_encoding
from sblnet.core.text import one_line

# Each command is a module of this package with `main(argv)`, imported only when it is chosen.
COMMANDS = {
    "eval": "compare receivers by their bit error rate against SNR",
    "train": "train or fine-tune a receiver, ours or your own",
    "denoise": "remove impulsive noise from a capture",
    "transmit": "write G3-PLC frames as a capture, with noise if you like",
    "decode": "decode the G3-PLC packets in a capture",
    "inspect": "describe the noise in a capture",
    "bench": "measure the speed of the receivers and decoders",
}
_ENDS = 400  # The characters that are kept at each end of a long message.


def main(argv: list[str] | None = None) -> int:
    """Run a command line, and return its exit code: 1 for an error, 130 for Ctrl-C."""
    with any_encoding():
        return _run(sys.argv[1:] if argv is None else argv)


def _run(argv: list[str]) -> int:
    parser = _parser()
    if not argv:
        parser.print_help()
        return 2
    command = parser.parse_args([argv[0].lower()]).command
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, command)
            import_module(f"sblnet.cli.{command}").main(argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt as stop:
        print(f"sblnet {command}: {str(stop) or 'interrupted'}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("SBLNET_TRACEBACK"):
            raise
        print(f"sblnet {command}: error: {_brief(_cause(error))}{_place(error)}", file=sys.stderr)
        return 1
    return 0


def _show_warning(command: str, message: Warning | str, *_: object, **__: object) -> None:
    print(f"sblnet {command}: warning: {_brief(str(message))}", file=sys.stderr)


def _brief(message: str) -> str:
    """One line, with the middle left out if it quotes a value of great length."""
    line = " ".join(one_line(message).split())
    return line if len(line) <= 2 * _ENDS else f"{line[:_ENDS]} ... {line[-_ENDS:]}"


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | TypeError | OSError):
        return str(error) or type(error).__name__
    if isinstance(error, ModuleNotFoundError) and error.name:
        return f"this needs the Python module {error.name}, which is not installed"
    first_line = str(error).strip().partition("\n")[0]
    # torch reports a failed allocation as a RuntimeError.
    if isinstance(error, MemoryError) or re.search("allocate memory|out of memory", first_line):
        return "out of memory: ask for fewer or shorter frames"
    return f"{type(error).__name__}: {first_line} (SBLNET_TRACEBACK=1 shows where)"


def _place(error: BaseException) -> str:
    """The last line of a user's own file that the error, or its cause, passed through."""
    package = str(Path(__file__).parents[1])
    installed = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if not frame.filename.startswith((package, *installed)) and file.is_file():
            return f" (at {file.name}:{frame.lineno})"
    return _place(error.__cause__) if error.__cause__ else ""


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<10}{summary}" for name, summary in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="sblnet",
        usage="sblnet [--version] COMMAND ...",
        description=f"Impulsive noise removal for OFDM powerline signals.\n\ncommands:\n{listing}",
        epilog="Start with `sblnet eval demo`. `sblnet COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sblnet {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    return parser

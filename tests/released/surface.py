"""Lists what users can name: modules, attributes, parameters and flags.

Run in a release's checkout, and an empty working folder, it prints that release's list.
"""

import contextlib
import inspect
import io
import re
import runpy
from importlib import import_module
from pathlib import Path

import torch

import sblnet
from sblnet.cli.main import COMMANDS, main
from sblnet.receivers.table import RECEIVERS

# The modules that the manual and the scripts of 0.1.0 name, with what they take from each.
MODULES = {
    "captures": "Source",
    "core.files": "atomic",
    "core.names": "check_name",
    "evaluation.bench.record": "load_benchmark",
    "evaluation.bench.tables": "markdown",
    "evaluation.stored": "load_results",
    "evaluation.tables": "ber_table gain_table summary_table",
    "link.waveform": "demodulate modulate preamble sample_rate usable_prefix windows",
    "noise.table": "KINDS NOISES",
    "receivers.learned": "Learned",
    "receivers.table": "RECEIVERS",
    "sbl.loop": "iterate",
} | dict.fromkeys(
    re.findall(
        r"\S+",
        """kernels.backend kernels.gram kernels.lanes kernels.toeplitz link.differential
        receivers.classic receivers.feedback sbl.dense sbl.em sbl.ep.network sbl.ep.passes
        sbl.ep.spectrum sbl.ep.step sbl.learned_rule sbl.robust sbl.robust_guard sbl.sequential
        sbl.toeplitz sbl.tones""",
    ),
    "",
)
INHERITED = {*dir(torch.nn.Module()), *dir({}), *dir(())}


def surface(returned):
    """A line for each thing that can be named, and for each way in which it can be called."""
    for name in sblnet.__all__:
        yield from described(name, getattr(sblnet, name))
    for path, names in MODULES.items():
        with contextlib.suppress(ImportError):
            module = import_module(f"sblnet.{path}")
            yield path
            for name in filter(vars(module).__contains__, names.split()):
                yield from described(f"{path}.{name}", getattr(module, name))
    for name, kind in RECEIVERS.items():
        yield from calls(f"receiver {name}", kind)
    for at, value in enumerate(returned):
        yield from members(f"RETURNED[{at}]", value)
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            main([command, "--help"])
        for flag in re.findall(r"(?m)(?:^  |, )(--[a-z][\w-]*)", text.getvalue()):
            yield f"sblnet {command} {flag}"


def described(name, value):
    yield name
    if callable(value):
        yield from calls(name, value)
    if inspect.isclass(value):
        yield from members(name, value)
    if isinstance(value, dict):
        yield from (f"{name}[{key}]" for key in value)


def members(name, owner):
    for member in set(dir(owner)) - INHERITED:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isroutine(inspect.getattr_static(owner, member, None)):
                yield from calls(f"{name}.{member}", getattr(owner, member))


def calls(name, function):
    """Each parameter's place or keyword, and whether a call must give it."""
    with contextlib.suppress(ValueError):  # A built-in may have no signature.
        parameters = list(inspect.signature(function).parameters.values())
        for at, one in enumerate(parameters):
            if one.kind is one.POSITIONAL_OR_KEYWORD:
                yield f"{name}({one.name} at {at})"
            elif one.kind is one.KEYWORD_ONLY:
                yield f"{name}({one.name}=)"
            elif one.kind is one.VAR_KEYWORD:
                yield f"{name}(**)"
            if one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
                yield f"{name}(needs {one.name})"


if __name__ == "__main__":
    with contextlib.redirect_stdout(io.StringIO()):
        program = runpy.run_path(str(Path(__file__).with_name("program.py")))
    print("\n".join(sorted(set(surface(program["RETURNED"])))))

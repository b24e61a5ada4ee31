"""`sblnet bench`: measure the speed of the receivers and decoders."""

import argparse
from collections.abc import Callable
from pathlib import Path

from sblnet.bench.settings import PARTS, Settings

_EXAMPLES = """examples:
  sblnet bench --out bench.json
  sblnet bench --parts receivers --receivers sbl-ep,unfolded --backends auto,torch
  sblnet bench --parts sizes,batches --fft-sizes 256,1024 --batches 1,5000 --threads 1"""


def main(argv: list[str]) -> None:
    """Run the parts that `argv` names, or all of them."""
    given = vars(_parser().parse_args(argv))
    out, overwrite = given.pop("out", None), given.pop("overwrite", False)
    settings = Settings(**given)
    from sblnet.bench.run import benchmark

    benchmark(settings, out and out.expanduser(), overwrite=overwrite)


def _numbers(text: str) -> list[int]:
    try:
        return [int(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers and commas") from None


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<11}{title}" for name, title in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="sblnet bench",
        usage="sblnet bench [--parts NAMES] [--out FILE] [options]",
        description=f"Measure speed, memory and accuracy, beside peers.\n\nparts:\n{listing}",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    options: list[tuple[str, Callable[[str], object], str, str]] = [
        ("parts", str, "NAMES", "separated by commas; all by default"),
        ("receivers", str, "NAMES", "in place of each part's own choice"),
        ("backends", str, "NAMES", "auto, torch or both, in place of each part's own choice"),
        ("symbols", int, "N", f"in one call ({Settings.symbols})"),
        ("fft_sizes", _numbers, "N,N", f"for sizes {Settings.fft_sizes}"),
        ("batches", _numbers, "N,N", f"symbols in one call, for batches {Settings.batches}"),
        ("sweep_symbols", int, "N", f"for sweep ({Settings.sweep_symbols})"),
        ("seconds", float, "S", f"spent on repeating each row ({Settings.seconds})"),
        ("device", str, "DEVICE", "cpu (the default), cuda, cuda:N or auto"),
        ("threads", int, "N", "for every library; torch's setting by default"),
        ("out", Path, "FILE", "save the measurements as JSON"),
    ]
    for name, kind, metavar, meaning in options:
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    return parser

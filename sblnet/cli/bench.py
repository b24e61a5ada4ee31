"""`sblnet bench`: measure the speed of the receivers and decoders."""

import argparse

from sblnet.bench.settings import PARTS, Settings
from sblnet.cli.parser import DEVICE_HELP, Parser, path

_EXAMPLES = """examples:
  sblnet bench --out bench.json
  sblnet bench --device cuda
  sblnet bench --parts receivers --receivers sbl-ep,unfolded --backends auto,torch
  sblnet bench --parts sizes,batches --fft-sizes 256,1024 --batches 1,5000 --threads 1"""


def main(argv: list[str]) -> None:
    """Run the parts that `argv` names, or all of them."""
    given = vars(_parser().parse_args(argv))
    out, overwrite = given.pop("out", None), given.pop("overwrite", False)
    settings = Settings(**given)
    from sblnet.bench.run import benchmark

    benchmark(settings, out, overwrite=overwrite)


def _parser() -> Parser:
    listing = "\n".join(f"  {name:<12}{title}" for name, title in PARTS.items())
    parser = Parser(
        prog="sblnet bench",
        usage="sblnet bench [--parts NAMES] [--out FILE] [options]",
        description=f"Measure speed, memory and accuracy, beside peers.\n\nparts:\n{listing}",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    options = [
        ("parts", "NAMES", "separated by commas; all by default"),
        ("receivers", "NAMES", "in place of each part's own choice"),
        ("backends", "NAMES", "auto, torch or both, in place of each part's own choice"),
        ("symbols", "N", f"in one call ({Settings.symbols})"),
        ("fft-sizes", "N,N", f"for sizes {Settings.fft_sizes}"),
        ("batches", "N,N", f"symbols in one call, for batches {Settings.batches}"),
        ("sweep-symbols", "N", f"for sweep ({Settings.sweep_symbols})"),
        ("seconds", "S", f"spent on repeating each row ({Settings.seconds})"),
        ("device", "DEVICE", DEVICE_HELP),
        ("threads", "N", "for every library; torch's setting by default"),
    ]
    for name, metavar, meaning in options:
        parser.add_argument(f"--{name}", metavar=metavar, help=meaning)
    parser.add_argument("--out", type=path, metavar="FILE", help="save the measurements as JSON")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    return parser

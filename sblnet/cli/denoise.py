"""`sblnet denoise`: a capture in, the cleaned capture out."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from sblnet.cli.capture_options import add_capture_options, capture_options, mention_rate
from sblnet.cli.parser import DEVICE_HELP, Parser, count, path
from sblnet.core.plot_file import check_plot
from sblnet.link.presets import PRESETS

if TYPE_CHECKING:
    from sblnet.link.ofdm import Ofdm


def main(argv: list[str]) -> None:
    """Run the command with its arguments."""
    args = _parser().parse_args(argv)
    # Files are refused before torch is imported, which takes seconds.
    from sblnet.captures import Source, check_destination, pipe
    from sblnet.captures.given import opened

    if args.plot:
        check_plot(args.plot, args.overwrite)
    source, piped = opened(args.input, capture_options(args)), pipe.is_pipe(args.output)
    if isinstance(source, Source) and not piped:
        check_destination(args.output, source, args.overwrite)
    ofdm = _layout(args)
    mention_rate(source.sample_rate, ofdm.sample_rate)

    from sblnet.cleaning.denoise import denoise
    from sblnet.cli.progress import progress_bar

    with progress_bar("cleaning") as progress:
        result = denoise(
            source,
            args.output,
            ofdm=ofdm,
            start=args.start,
            symbols=args.symbols,
            receiver=args.receiver,
            device=args.device,
            overwrite=args.overwrite,
            allow_no_frame=args.allow_no_frame,
            progress=progress,
        )
    report = sys.stderr if piped else sys.stdout
    print(f"{result}\nwrote    {'standard output' if piped else args.output}", file=report)
    if args.plot:
        from sblnet.cleaning.plot import save_plot

        save_plot(result, args.plot, real=not source.is_complex)
        print(f"wrote    {args.plot}", file=report)


def _layout(args: Namespace) -> "Ofdm":
    from sblnet.link.ofdm import Ofdm

    flags = {
        "--fft-size": args.fft_size,
        "--cyclic-prefix": args.cyclic_prefix,
        "--tones": args.tones,
    }
    missing = [flag for flag, value in flags.items() if value is None]
    if args.preset and len(missing) == len(flags):
        return Ofdm.preset(args.preset)
    if not args.preset and not missing:
        return Ofdm(args.fft_size, args.tones, cyclic_prefix=args.cyclic_prefix)
    fault = "not both" if args.preset else f"missing: {', '.join(missing)}"
    raise ValueError(f"give either --preset, or --fft-size, --cyclic-prefix and --tones ({fault})")


def _parser() -> Parser:
    parser = Parser(
        prog="sblnet denoise",
        usage="%(prog)s IN OUT (--preset NAME | --fft-size N --cyclic-prefix N --tones BINS) ...",
        description="Remove impulsive noise from a recorded OFDM signal. The cleaned capture has "
        "the same length, sample rate and scale.",
    )
    add = parser.add_argument
    add(
        "input",
        metavar="IN",
        type=_path_or_pipe,
        help="the capture; - reads raw samples of a --datatype",
    )
    add(
        "output",
        metavar="OUT",
        type=_path_or_pipe,
        help="its extension chooses the format; - is raw",
    )
    add("--plot", metavar="FILE", type=path, help="draw before and after, as .png, .pdf or .svg")
    add("--overwrite", action="store_true", help="replace OUT and the plot if they exist")
    add(
        "--allow-no-frame",
        action="store_true",
        help="if no frame is found, write what can be cleaned without timing; a pipe always does",
    )
    add(
        "--receiver",
        default="sbl-robust",
        metavar="NAME",
        help="one that needs no channel, such as sbl-null or blanking; default: %(default)s",
    )
    add("--device", default="cpu", help=DEVICE_HELP)

    add = parser.add_argument_group("the signal").add_argument
    add("--preset", metavar="NAME", help=", ".join(PRESETS))
    add("--fft-size", metavar="N", help="samples in an FFT window")
    add("--cyclic-prefix", type=count, metavar="N", help="samples between two FFT windows")
    add("--tones", metavar="BINS", help="the data and pilot bins, such as 80-495 or -26:-1,1:26")
    add(
        "--start",
        type=count,
        metavar="N",
        help="the first sample of the first symbol's prefix, from 0; default: search for frames",
    )
    add("--symbols", type=count, metavar="N", help="how many follow --start; default: all that fit")
    add_capture_options(parser)
    return parser


def _path_or_pipe(text: str) -> Path | str:
    return text if text == "-" else path(text)

"""`sblnet inspect`: describe the noise in a capture."""

from sblnet.captures import open_capture
from sblnet.cli.capture_options import add_capture_options, capture_options
from sblnet.cli.parser import Parser
from sblnet.core.plot_file import check_plot


def main(argv: list[str]) -> None:
    """Run the command with its arguments."""
    parser = Parser(
        prog="sblnet inspect",
        description="Describe the noise in a capture, and fit a noise model for a recipe.",
    )
    parser.add_argument(
        "capture", metavar="IN", help="SigMF, WAV, raw, NumPy, MATLAB, HDF5 or text"
    )
    parser.add_argument("--plot", metavar="FILE", help="save the spectrogram: .png, .pdf or .svg")
    parser.add_argument("--overwrite", action="store_true", help="replace the plot if it exists")
    parser.add_argument("--model", action="store_true", help="print only the fitted model, as YAML")
    add_capture_options(parser)
    args = parser.parse_args(argv)

    # Files are refused before SciPy is imported, which takes a second or two.
    if args.plot:
        check_plot(args.plot, args.overwrite)
    source = open_capture(args.capture, **capture_options(args))

    from rich.console import Console

    from sblnet.inspection import inspect_capture, report

    found = inspect_capture(source)
    if not args.model:
        console = Console()
        colour = console.color_system in ("256", "truecolor") and not console.no_color
        print(report.figures(found), end="\n\n")
        console.print(report.picture(found, console.width, colour), end="\n\n")
    print(report.recipe(found))
    if args.plot:
        found.plot(args.plot, args.overwrite)

"""`sblnet decode`: a capture in, its G3-PLC packets out."""

import sys
from argparse import Namespace
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, TYPE_CHECKING

from sblnet.cli.band_options import add_band_options
from sblnet.cli.capture_options import add_capture_options, capture_options, mention_rate
from sblnet.cli.parser import DEVICE_HELP, Parser, path
from sblnet.core.files import check_writable
from sblnet.core.plot_file import check_plot

if TYPE_CHECKING:
    from sblnet.modem.packet import Packet

_ROW = "{:>10}  {:<8} {:>5} {:>6} {:>6} {:>9} {:>7}  {}"
_HEADING = "time s", "mode", "bytes", "SNR dB", "ppm", "corrected", "MAC CRC", "payload"
_SHOWN_BYTES = 10


def main(argv: list[str]) -> None:
    """Run the command with its arguments."""
    args = _parser().parse_args(argv)
    _check_outputs(args)
    from sblnet.captures.given import opened
    from sblnet.cli.progress import progress_bar
    from sblnet.modem.decoding import Decoding

    source = opened(args.input, capture_options(args))
    options = {} if args.weights is None else {"weights": args.weights}
    decoding = Decoding(source, args.preset, args.mask, args.receiver, options, args.device)
    mention_rate(source.sample_rate, decoding.sample_rate)
    if args.plot:
        from sblnet.modem.plot import Spectrogram, save_plot

        decoding.watchers.append(spectrogram := Spectrogram())

    counts: Counter[str] = Counter()
    drawn = []
    with ExitStack() as stack:
        progress, records = stack.enter_context(progress_bar("decoding")), _records(args, stack)
        for packet in decoding.packets(progress):
            if args.json != "-":
                if not counts:
                    print(_ROW.format(*_HEADING))
                print(_row(packet), flush=True)
            if records:  # Line by line, so that stopping a live decode loses nothing.
                print(packet.json(), file=records, flush=True)
            counts[packet.status] += 1
            if args.plot:
                drawn.append(replace(packet, payload=None))
    lines = [_summary(counts, decoding.band.name, source.length / decoding.sample_rate)]
    if args.plot:
        save_plot(spectrogram, drawn, decoding.band, decoding.sample_rate, args.plot)
    lines += [f"wrote {name}" for name in (args.json, args.plot) if name not in (None, "-")]
    print(*lines, sep="\n", file=sys.stderr if args.json == "-" else sys.stdout)


def _check_outputs(args: Namespace) -> None:
    """Refuse files before torch is imported, which takes seconds."""
    outputs = [check_plot(args.plot, args.overwrite)] if args.plot else []
    if args.json not in (None, "-"):
        check_writable(path(args.json), args.overwrite)
        outputs.append(path(args.json))
    if len({file.resolve() for file in (path(args.input), *outputs)}) <= len(outputs):
        raise ValueError("the capture, --json and --plot must be different files")


def _records(args: Namespace, stack: ExitStack) -> IO[str] | None:
    if args.json in (None, "-"):
        return args.json and sys.stdout
    return stack.enter_context(path(args.json).open("w", encoding="utf-8"))


def _row(packet: "Packet") -> str:
    header, payload = packet.header, packet.payload
    mode = (header.modulation or header.kind).replace("coherent", "c") if header else "?"
    measured = f"{packet.snr_db:z.1f}", f"{packet.clock_ppm:z.0f}" if header else ""
    if payload is None:
        cells = ["", *measured, "", "", f"{packet.status}: {packet.reason}" * bool(packet.reason)]
    else:
        crc = "ok" if packet.crc_ok else "no"
        cells = [str(len(payload)), *measured, str(packet.corrected), crc, _preview(payload)]
    return _ROW.format(f"{packet.time:z.6f}", mode, *cells).rstrip()


def _preview(payload: bytes) -> str:
    """The payload's start: as text if it is printable up to its padding, else in hexadecimal."""
    head = payload[: 2 * _SHOWN_BYTES].partition(b"\0\0")[0].rstrip(b"\0")
    if head and all(32 <= byte < 127 for byte in head):
        return f'"{head.decode()}"' + "..." * (len(payload) > len(head) == 2 * _SHOWN_BYTES)
    return payload[:_SHOWN_BYTES].hex() + "..." * (len(payload) > _SHOWN_BYTES)


def _summary(counts: Counter[str], band: str, seconds: float) -> str:
    if not counts:
        return f"no frame of {band} in {seconds:.3g} s"
    outcomes = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    return f"{counts.total()} frame{'s' * (counts.total() > 1)} in {seconds:.3g} s: {outcomes}"


def _parser() -> Parser:
    parser = Parser(
        prog="sblnet decode",
        usage="%(prog)s IN [--preset NAME] [--json FILE] [--plot FILE] ...",
        description="Find and decode the G3-PLC frames in a capture, and list them.",
    )
    add = parser.add_argument
    add("input", metavar="IN", help="the capture; - reads raw samples of a --datatype from a pipe")
    add(
        "--json", metavar="FILE", help="write each frame as a line of JSON; - in place of the table"
    )
    add("--plot", metavar="FILE", type=path, help="draw the frames, as .png, .pdf or .svg")
    add("--overwrite", action="store_true", help="replace those files if they exist")
    add(
        "--receiver",
        default="unfolded",
        metavar="NAME",
        help="conventional and blanking are plain modems; default: %(default)s",
    )
    add("--weights", metavar="FILE", help="for a receiver that is trained")
    add("--device", default="cpu", help=DEVICE_HELP)
    add_band_options(parser)
    add_capture_options(parser)
    return parser

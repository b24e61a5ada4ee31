"""`sblnet transmit`: payloads in, a capture of G3-PLC frames out."""

import os
from argparse import SUPPRESS, ArgumentTypeError
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sblnet.captures import Source, check_destination, pipe, write_capture
from sblnet.cli.band_options import add_band_options
from sblnet.cli.parser import Parser, count, path
from sblnet.cli.recipe_options import read_value
from sblnet.modem.bands import MODULATIONS

_PEAK = 0.9  # Of full scale, so that integer formats and other programs do not clip.
_FRAME_OPTIONS = "modulation", "tone_map", "symbols", "blocks", "expects_reply", "pdc", "mac_crc"


def main(argv: list[str]) -> None:
    """Run the command with its arguments."""
    options = vars(_parser().parse_args(argv))
    out, overwrite, items = options.pop("output"), options.pop("overwrite"), options.pop("items")
    datatype = options.pop("datatype", None)
    if not items:
        raise ValueError("give something to send: --text, --hex, --file, --random, --ack or --nack")
    if pipe.is_pipe(out):
        writer = pipe.Writer(datatype or "rf32_le")
    elif datatype:
        raise ValueError("--datatype is for a pipe; a file's extension chooses its format")
    else:
        # Any real samples with a rate show whether the format will do.
        check_destination(out, Source.of(np.zeros(1, np.float32), sample_rate=1), overwrite)
    for key in ("noise", "channel", "front_end"):
        if options.get(key, "").startswith("{"):
            options[key] = read_value(key, options[key])

    from sblnet.modem.layout import band_plan
    from sblnet.modem.sending import transmit
    from sblnet.modem.transmitter import Transmitter

    ofdm = options.pop("preset")
    band = band_plan(ofdm, options["mask"])
    sender = Transmitter(band, **{key: options[key] for key in _FRAME_OPTIONS if key in options})
    payloads = _payloads(items, sender.capacity, np.random.default_rng(options.get("seed", 0)))
    samples = transmit(payloads, ofdm=ofdm, **options)
    samples *= _PEAK / np.abs(samples).max()
    if pipe.is_pipe(out):
        writer.write(samples)
        return
    write_capture(out, samples, Source.of(samples, band.sample_rate), overwrite)
    print(f"wrote {out}: {len(samples) / band.sample_rate:.3g} s of {band.name}")


def _payloads(items: list[Any], size: int, random: np.random.Generator) -> Iterator[bytes | str]:
    """The frames that the options name. A file, or a count of random ones, fills `size` each."""
    for item in items:
        if isinstance(item, int):
            yield from (random.bytes(size) for _ in range(item))
        elif isinstance(item, Path):
            if not size:
                raise ValueError(f"frames with these options have no room for {item}")
            with item.open("rb") as file:
                yield from iter(partial(file.read, size), b"")
        else:
            yield item


def _hex(text: str) -> bytes:
    try:
        return bytes.fromhex(text.lower().replace("0x", "").replace(":", " ").replace(",", " "))
    except ValueError:
        raise ArgumentTypeError("it must be pairs of hexadecimal digits, such as 01ff") from None


def _parser() -> Parser:
    parser = Parser(
        prog="sblnet transmit",
        usage="%(prog)s OUT (--text TEXT | --hex HEX | --file FILE | --random N) ...",
        description="Write G3-PLC frames as a capture, over a simulated line if you like.",
        argument_default=SUPPRESS,
    )
    add = parser.add_argument
    add("output", metavar="OUT", help="its extension chooses the format; - writes to a pipe")
    add("--datatype", metavar="TYPE", help="the samples in a pipe; default: rf32_le")
    add("--overwrite", action="store_true", default=False, help="replace OUT if it exists")
    add_band_options(parser)
    parser.set_defaults(mask=None, items=[])

    group = parser.add_argument_group("what to send, in the order given")
    add = partial(group.add_argument, dest="items", action="append")
    add("--text", type=os.fsencode, metavar="TEXT", help="a frame with this text")
    add("--hex", type=_hex, metavar="HEX", help="a frame with these bytes")
    add("--file", type=path, metavar="FILE", help="as many frames as this file fills")
    add("--random", type=count, metavar="N", help="so many full frames of random bytes")
    add("--ack", action="append_const", const="ack", help="an ACK")
    add("--nack", action="append_const", const="nack", help="a NACK")

    add = parser.add_argument_group("the frames").add_argument
    add("--modulation", metavar="NAME", help=f"{', '.join(MODULATIONS)}; default: dqpsk")
    add("--tone-map", metavar="BITS", help="the groups of tones with data, such as 0x3c")
    add("--symbols", type=count, metavar="N", help="in each payload; default: the fewest")
    add("--blocks", type=count, metavar="N", help="Reed-Solomon blocks; FCC may have 2")
    add("--expects-reply", action="store_true", help="ask for an ACK")
    add("--pdc", type=count, metavar="N", help="the header's phase of the mains, 0 to 255")
    add("--mac-crc", action="store_true", help="end each payload with the MAC's CRC-16")
    add("--gap", type=count, metavar="N", help="samples between frames; default: 2000")

    add = parser.add_argument_group("the line, as in `sblnet eval`").add_argument
    add("--noise", metavar="X", help="a noise model's name or mapping, or a recording")
    add("--snr-db", metavar="DB", help="the noise's level; alone, it adds Gaussian noise")
    add("--snr-over", metavar="X", help="total noise (the default); its background; n0 for Es/N0")
    add("--channel", metavar="X", help="a channel model's name or mapping")
    add("--front-end", metavar="X", help="a filter and a converter: '{filter: true, clip_db: 12}'")
    add("--clock-ppm", metavar="PPM", help="by how much the sender's clock is fast")
    add("--seed", type=count, metavar="N", help="of the noise, the channel and --random")
    return parser

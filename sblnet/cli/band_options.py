"""The options that name a G3-PLC band."""

from argparse import ArgumentParser

from sblnet.modem.bands import BANDS


def add_band_options(parser: ArgumentParser) -> None:
    """Add --preset and --mask to `parser`."""
    add = parser.add_argument_group("the band").add_argument
    add(
        "--preset",
        "--band",
        default="g3-cenelec-a",
        metavar="NAME",
        help=f"{' or '.join(BANDS)}; default: %(default)s",
    )
    add("--mask", metavar="BINS", help="the bins that are left silent, such as 39-49")

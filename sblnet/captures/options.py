"""What a user can say about a file that the file does not say itself."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from sblnet.captures.labels import BUS
from sblnet.core.names import check_name
from sblnet.core.options import check_positive


@dataclass(frozen=True)
class Options:
    """The reader options, as described at `open_capture`. None leaves a choice to the file."""

    channel: int | str | None = None
    sample_rate: float | None = None
    iq: bool | None = None
    variable: str | None = None
    datatype: str | None = None
    decimal: str | None = None
    time_column: bool | None = None

    def __post_init__(self) -> None:
        if self.sample_rate is not None:
            object.__setattr__(self, "sample_rate", checked_rate(self.sample_rate))
        if not isinstance(self.channel, Integral | str | None):
            raise TypeError(f"channel must be a number or a name, not {self.channel!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")

    def refuse_unused(self, name: str) -> None:
        """Raise a ValueError if an option was given that means nothing in the format `name`."""
        named = ("npz", "matlab", "octave", "hdf5")
        homes = {"variable": named, "decimal": ("text", "octave")}
        homes["time_column"] = ("text", "npy", *named)
        for key, names in homes.items():
            if getattr(self, key) is not None and name not in names:
                raise ValueError(f"{option(key)} applies only to {', '.join(names)} files")

    def choose(self, names: Sequence[str]) -> int:
        """The position of the wanted channel among `names`, which may be numbers themselves."""
        if (wanted := self.channel) is None:
            return 0
        if isinstance(wanted, str):
            bare = [BUS.sub("", name) for name in names]
            if bare.count(wanted) == 1 and wanted not in names:
                return bare.index(wanted)
            if wanted in names or not wanted.isdecimal():
                return names.index(check_name("channel", wanted, names))
        position, name = int(wanted), str(wanted)
        if not 0 <= position < len(names):
            if name in names:
                return names.index(name)
            raise ValueError(
                f"there is no channel {position}: the file has {len(names)}, counted from 0"
            )
        if name in names and names[position] != name:
            warnings.warn(
                f"channel {position}, counted from 0, is the column named {names[position]!r}. "
                f"For that named {name!r}, give --channel {names.index(name)} (channel={name!r})",
                stacklevel=2,
            )
        return position

    def pairs(self, count: int, is_complex: bool = False, marked: bool = False) -> bool:
        """Whether `count` real channels are I and Q in turn; `marked` if the file says so."""
        if is_complex or not (marked if self.iq is None else self.iq):
            return False
        if count % 2:
            raise ValueError(f"I and Q need an even number of channels, but the file has {count}")
        return True

    @property
    def settles_pairs(self) -> bool:
        """Whether the user has said what two unlabelled channels are."""
        return self.iq is not None or self.channel is not None

    def mention_unread(self, count: int, is_complex: bool) -> None:
        """Warn that the first of `count` unlabelled channels is read, unless that was asked for."""
        if count == 2 and not is_complex:
            if not self.settles_pairs:
                text = f"reading the first of two unlabelled columns. {IQ_OR_NOT}"
                warnings.warn(text, stacklevel=2)
        elif count > 1 and self.channel is None:
            warnings.warn(
                f"reading the first of {count:,} unlabelled columns. Give {option('channel')} to "
                "choose one; if they are symbols or pieces of one signal, save it as one vector",
                stacklevel=2,
            )


def option(name: str, value: object = None) -> str:
    """An option as it is typed on the command line and in Python, for messages."""
    flag = name.replace("_", "-")
    if value is None:
        return f"--{flag} ({name}=)"
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{flag} ({name}={value})"
    return f"--{flag} {value!r} ({name}={value!r})"


IQ_OR_NOT = f"Give {option('iq', True)} if they are I and Q, or {option('channel', 0)} if not"


def checked_rate(rate: object) -> float:
    """`rate` in Hz, or a ValueError unless it is a positive, finite number."""
    return check_positive("the sample rate", rate, "Hz")


def numbered(count: int) -> tuple[str, ...]:
    """Names for channels that have none."""
    return tuple(map(str, range(count)))

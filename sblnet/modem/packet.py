"""What `decode` reports of each frame, and that as a line of JSON."""

import json
from dataclasses import asdict, dataclass
from typing import Literal

from sblnet.modem.frame import mac_crc
from sblnet.modem.header import Header

FORMAT, VERSION = "sblnet-packet", 1

Status = Literal["ok", "bad header", "bad payload", "cut off", "overlap"]


@dataclass(frozen=True)
class Packet:
    """One frame of a capture.

    Attributes:
        start: the preamble's first sample, at the capture's rate. It is negative if the capture
            begins inside the preamble.
        end: the sample after the frame's last; or after the header's, if that was not read.
        time: `start` in seconds.
        status: "ok", "bad header", "bad payload", "cut off" or "overlap".
        reason: why the frame failed, in words; None if it is ok.
        header: None if it was not read.
        payload: the bytes, padding included. None if there are none, or they did not decode.
        corrected: the bytes that Reed-Solomon corrected.
        snr_db: a tone's energy over all the noise on the tones, impulses included, as the
            preamble and header show it.
        clock_ppm: by how much the sender's clock is faster than the capture's.
    """

    start: int
    end: int
    time: float
    status: Status
    snr_db: float
    clock_ppm: float
    reason: str | None = None
    header: Header | None = None
    payload: bytes | None = None
    corrected: int | None = None

    @property
    def crc_ok(self) -> bool | None:
        """Whether the payload ends in the MAC's CRC-16 of all before it; None without a payload."""
        if self.payload is None:
            return None
        return mac_crc(self.payload[:-2]) == self.payload[-2:]

    def json(self) -> str:
        """The attributes as one line of versioned JSON, with the payload in hexadecimal."""
        payload = None if self.payload is None else self.payload.hex()
        record = asdict(self) | {"payload": payload, "crc_ok": self.crc_ok}
        return json.dumps({"format": FORMAT, "version": VERSION, **record}, allow_nan=False)

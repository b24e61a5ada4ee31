"""Our decoders beside komm's and Sionna's, on the same LLRs."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from sblnet.bench.record import Row
from sblnet.bench.rig import LIN2013, Rig, against
from sblnet.bench.settings import BACKENDS, FRAME
from sblnet.evaluation.scenario import Scenario
from sblnet.kernels.backend import Backend
from sblnet.link.code import Code
from sblnet.noise.table import noise_model

Decoder = Callable[[Tensor], Tensor]

_CODE = Code()
_SNR_DB = -0.5  # An Eb/N0 of 2 dB, where a decoder still makes errors.
_STRONG = 20  # Scales the LLRs beyond the reach of the quickest BCJR.
_SIONNA = {"gen_poly": ("1111001", "1011011"), "terminate": True}


def decoders(rig: Rig) -> Iterator[Row]:
    """Viterbi, then BCJR. Our rows include the interleaver and the checks; the peers' do not."""
    scenario = Scenario(LIN2013, noise_model("gaussian"), code=_CODE, symbols=FRAME)
    batch = rig.draw(scenario, rig.settings.frames, _SNR_DB)
    assert batch.variance is not None
    llr, info = LIN2013.demap(batch.y, batch.h, batch.variance[..., :1]), scenario.info_bits
    order = _CODE.positions(llr[0].numel()).to(llr.device)

    def word(frames: Tensor) -> Tensor:
        return frames.flatten(1)[:, order]

    def first_bits(frames: Tensor) -> Tensor:
        return word(frames)[:, : 2 * info : 2]

    def compare(
        case: str,
        ours: Callable[..., Tensor],
        decide: Decoder,
        truth: Tensor,
        peers: Mapping[str, Callable[[], Decoder]],
    ) -> list[Row]:
        found = [
            timed("sblnet", case, backend, partial(ours, backend=backend), llr, decide)
            for backend in rig.backends(BACKENDS)
        ]
        for name, build in peers.items():
            with rig.skipping(f"{name} {case}"):
                found.append(timed(name, case, "", build(), word(llr), lambda bits: bits > 0))
        rows = [
            replace(
                row,
                ber=(bits != truth.cpu()).double().mean().item(),
                differing=int((bits != found[0][1]).sum()),
            )
            for row, bits in found
        ]
        alone = timed("sblnet", case, first, partial(ours, backend=first), llr[:1])
        return [*rows, alone[0]]

    def timed(
        name: str, case: str, backend: str, call: Decoder, x: Tensor, decide: Decoder = Tensor.bool
    ) -> tuple[Row, Tensor]:
        value, row = rig.time(name, case, backend, call, x, len(x) * FRAME)
        return replace(row, bits=len(x) * info), decide(value).cpu()

    def fastest(rows: list[Row]) -> Row | None:
        return max((row for row in rows if not row.backend), key=lambda row: row.rate, default=None)

    first: Backend = rig.backends()[0]
    peers = {"komm": partial(_komm, info), "Sionna": partial(_sionna, rig.device)}
    rows = compare("Viterbi", _CODE.decode, Tensor.bool, batch.bits, peers)
    yield from against(rows, fastest(rows))

    peers = {f"Sionna {kind}": partial(_sionna, rig.device, kind) for kind in ("map", "log")}
    truth = first_bits(batch.coded)
    rows = compare("BCJR", _CODE.extrinsic, lambda out: first_bits(llr + out) > 0, truth, peers)
    strong = partial(_CODE.extrinsic, backend=first)
    rows.append(timed("sblnet", "BCJR, strong LLRs", first, strong, _STRONG * llr)[0])
    yield from against(rows, fastest(rows))


def _komm(info_bits: int) -> Decoder:
    import komm

    code = komm.ConvolutionalCode([[0o117, 0o155]])
    terminated = komm.TerminatedConvolutionalCode(code, info_bits, "zero-termination")
    decoder = komm.ViterbiDecoder(terminated, "soft")

    def decode(llr: Tensor) -> Tensor:
        with redirect_stderr(io.StringIO()):  # It draws a progress bar.
            return torch.as_tensor(decoder.decode(-llr.numpy(force=True)))

    return decode


def _sionna(device: torch.device, bcjr: str | None = None) -> Decoder:
    from sionna.phy.fec import conv

    if bcjr is None:
        return conv.ViterbiDecoder(device=str(device), **_SIONNA)
    # Its BCJR gives information bits only. Those of the recursive form, which has the same code
    # words, are our first coded bits.
    return conv.BCJRDecoder(rsc=True, hard_out=False, algorithm=bcjr, device=str(device), **_SIONNA)

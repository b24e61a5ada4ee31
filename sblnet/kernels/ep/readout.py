"""The twins of the ways out of the rounds: `step.tone_noise`, the LLRs and `step.impulses`."""

from typing import Any

from sblnet.kernels import fft
from sblnet.kernels.ep import constellation
from sblnet.kernels.ep import layout as at
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel


@kernel
def read_out(
    start: int,
    stop: int,
    frames: Any,
    inputs: Any,
    priors: Any,
    state: Any,
    layout: Any,
    largest: float,
    outputs: Any,
) -> None:
    """Fill rows `range(start, stop)` of `outputs` from those of `frames`.

    Args:
        priors: LLRs [F, S, D·bits or 0].
        largest: the bound on the LLRs' size.
        outputs: y − Gu, c, the LLRs and the impulses. One that is not wanted has no columns.
    """
    if start == stop:
        return
    y, gains, _, _, floors = inputs
    u, r, responses, backgrounds, by_symbol, _ = state
    all_tones, variances, llrs, impulses = outputs
    places, order, size, data = layout.places, layout.order, y.shape[2], gains.shape[2]
    bits = llrs.shape[2] // data
    own_u, x = lanes.complex_zeros(size, y), lanes.complex_zeros(size, y)
    c = lanes.zeros(size, y)
    gain, prior = lanes.complex_zeros(data, y), lanes.zeros(priors.shape[2], y)
    llr, scores = lanes.zeros(llrs.shape[2], y), lanes.zeros(len(layout.points), y)
    alphabet = layout.points, layout.levels, scores

    for row in range(start, stop):
        frame = frames[row]
        response, background, floor = responses[frame], backgrounds[frame], floors[frame]
        for first in range(0, y.shape[1], lanes.width(y)):
            lanes.read_rows(u[frame], first, own_u)
            if all_tones.shape[2] or bits:
                u_variance = lanes.read_column(by_symbol[frame], first, at.U_VARIANCE)
                lanes.read_rows(y[frame], first, x)
                for k in range(size):
                    value = lanes.splat(response[k], y)
                    x[k] -= own_u[k] * value
                    c[k] = u_variance * lanes.power(value)
                for k in range(size):  # Unfused, so that c is rounded as in the rounds.
                    c[k] += background[k] + floor
                lanes.write_rows(x, all_tones[row], first)
                lanes.write_rows(c, variances[row], first)
            if bits:
                if first == 0 or gains.shape[1] > 1:
                    lanes.read_rows(gains[frame], first, gain)
                if len(layout.levels) != 2:
                    lanes.read_rows(priors[frame], first, prior)
                for k in range(size):
                    place = places[k]
                    if 0 <= place < data:
                        weight, own = 1 / c[k], (place * bits, (place + 1) * bits)
                        matched = x[k] * (lanes.conj(gain[place]) * weight)
                        precision = lanes.power(gain[place]) * weight
                        constellation.demap(matched, precision, alphabet, prior, own, llr)
                for bit in range(len(llr)):
                    llr[bit] = lanes.clamp(llr[bit], -largest, largest)
                lanes.write_rows(llr, llrs[row], first)
            if impulses.shape[2]:
                curvature = lanes.read_column(by_symbol[frame], first, at.CURVATURE)
                lanes.read_rows(r[frame], first, x)
                fft.forward_scrambled(x, layout.twiddles)
                for k in range(size):
                    tone = x[order[k]]
                    x[order[k]] = (tone + curvature * (own_u[k] - tone)) * response[k]
                fft.inverse_scrambled(x, layout.twiddles)
                lanes.write_rows(x, impulses[row], first)

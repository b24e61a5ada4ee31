"""The twins of what comes before the rounds: `Passes.__init__` and `step.start`."""

import math
from typing import Any

import numpy as np

from sblnet.kernels.ep import layout as at
from sblnet.kernels.simd.jit import kernel


@kernel
def measure(first: int, stop: int, h: Any, inputs: Any, layout: Any, rounding: float) -> None:
    """Fill what `inputs` holds of the channel h [F, S or 1, N]. `rounding` is the type's eps²."""
    _, gain, symbol_power, tone_power, floor = inputs
    places, origin, rows, size = layout.places, layout.origin, h.shape[1], h.shape[2]
    for frame in range(first, stop):
        peak = 0.0
        for k in range(size):
            tone_power[frame, k] = 0
        for row in range(rows):
            total = 0.0
            for k in range(size):
                if places[k] >= 0:
                    value = h[frame, row, k]
                    power = value.real * value.real + value.imag * value.imag
                    total, peak = total + power, max(peak, power)
                    tone_power[frame, k] += power / rows
                    if places[k] < len(origin):
                        gain[frame, row, places[k]] = value * origin[places[k]]
            symbol_power[frame, row] = total / size
        floor[frame] = rounding * (1 + peak)
        for row in range(rows):
            symbol_power[frame, row] += floor[frame]


@kernel
def start(first: int, stop: int, inputs: Any, state: Any, layout: Any, tuned: Any) -> None:
    """Fill the variances, the rate and the spectrum of a `state` of zeros."""
    y, _, symbol_power, tone_power, floors = inputs
    _, _, response, background, by_symbol, by_frame = state
    places, symbols, size = layout.places, y.shape[1], y.shape[2]
    y_power, spectrum, weights = np.empty((symbols, size)), np.empty(size), np.empty(size)
    for frame in range(first, stop):
        floor = floors[frame]
        for k in range(size):
            spectrum[k] = 0
        for symbol in range(symbols):
            for k in range(size):
                value = y[frame, symbol, k]
                power = value.real * value.real + value.imag * value.imag
                y_power[symbol, k] = power
                spectrum[k] += power * (1 / symbols)

        # `spectrum.out_of_band`
        count = total = signal = 0.0
        for k in range(size):
            if places[k] >= 0:
                count, total, signal = count + 1, total + spectrum[k], signal + tone_power[frame, k]
        level = max(total - signal, 0) / count + floor
        level = tuned.headroom * (level + total / count / math.sqrt(symbols * count))
        for k in range(size):
            own = 0.0
            if places[k] < 0 and spectrum[k] > level:
                deviations = math.log((spectrum[k] + floor) / level) * math.sqrt(symbols)
                odds = tuned.odds_slope * (deviations - tuned.significance)
                own = (spectrum[k] - level) / (1 + math.exp(-odds))
            response[frame, k], background[frame, k] = 1, own
            weights[k] = level / (level + own) if places[k] < 0 else 0.0

        for symbol in range(symbols):
            mean = known = 0.0
            for k in range(size):
                mean += y_power[symbol, k] * (1 / size)
                known += y_power[symbol, k] * weights[k]
            signal = symbol_power[frame, min(symbol, symbol_power.shape[1] - 1)] - floor
            surplus = tuned.first_data_weight * max(mean - signal, tuned.least_noise_share * mean)
            variance = (known + surplus) / (size - count + tuned.first_data_weight) + floor
            by_symbol[frame, symbol, at.U_VARIANCE] = variance
            by_symbol[frame, symbol, at.R_VARIANCE] = variance
            by_symbol[frame, symbol, at.NOISE] = tuned.first_noise_share * variance
        by_frame[frame, at.FRAME_RATE] = tuned.first_rate

"""The trellis of the (171, 133) code, shared by the decoders of both backends. Loads no numba.

A state holds the last six input bits, the newest lowest. Butterfly j joins states j and j + 32 to
states 2j and 2j + 1. Its straight edges (j to 2j, j + 32 to 2j + 1) send the pair of coded bits
`LABELS[j]`, and its crossed edges send the complement.
"""

MEMORY = 6
STATES = 2**MEMORY
HALF = STATES // 2

TAPS = tuple(
    tuple(delay for delay in range(MEMORY + 1) if polynomial >> (MEMORY - delay) & 1)
    for polynomial in (0o171, 0o133)
)
"""For each coded bit of a step, the delays of the input bits that it sums."""

LABELS = tuple(
    (sum(2 * j >> delay & 1 for delay in TAPS[0]) % 2) * 2
    + sum(2 * j >> delay & 1 for delay in TAPS[1]) % 2
    for j in range(HALF)
)
"""Twice the first coded bit plus the second."""

CERTAIN = 1e30
"""LLRs saturate here, which leaves float32 room for the sums along a path."""

MODERATE = 40.0
"""Up to this |LLR| the BCJR kernel adds probabilities, about three times as fast as logarithms."""

IMPOSSIBLE = -1e35
"""The metric of a state that termination rules out. It is finite, to keep gradients so."""

RECENTRE = 8
"""Steps between subtractions of the best metric, which keep the others precise."""

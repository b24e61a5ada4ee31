"""The all-tone receivers. `sblnet.sbl.ep` defines their iteration, and knows nothing of OFDM.

`ofdm_adapter` gives that iteration a layout and a constellation, and `kernel_adapter` does the same
for its compiled twin in `sblnet.kernels.ep`. `frames` runs either, with a `decoder` between rounds.
`pulse_frames` adds the rounds of `pulse_fit`, a model of ringing pulses, to those of `unfolded`.
"""

from sblnet.receivers.ep.receivers import SblEp, SblTurbo, Unfolded, UnfoldedEp

__all__ = ["SblEp", "SblTurbo", "Unfolded", "UnfoldedEp"]

"""The all-tone receivers. `sblnet.sbl.ep` defines their iteration, and knows nothing of OFDM.

`ofdm_adapter` gives that iteration a layout and a constellation, and `kernel_adapter` hands its
state to the compiled twin in `sblnet.kernels.ep`.
"""

from sblnet.receivers.ep.receivers import SblEp, SblTurbo, Unfolded, UnfoldedEp

__all__ = ["SblEp", "SblTurbo", "Unfolded", "UnfoldedEp"]

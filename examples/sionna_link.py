"""An sblnet receiver inside a Sionna 2 link, driven by Sionna's `sim_ber`.

Needs `pip install sionna-no-rt`. The two libraries share their Gray maps, their unitary DFT and
their LLR sign. They differ in tone order: Sionna has DC in the middle, and sblnet at bin 0.
"""

import torch
from sionna.phy import config, mapping, utils
from sionna.phy.ofdm import OFDMDemodulator, OFDMModulator, ResourceGrid, ResourceGridMapper

import sblnet

SIZE, PREFIX, SYMBOLS, BITS = 128, 16, 20, 2
SNR_DB = [-6.0, -3.0, 0.0]
config.seed, config.device = 0, "cpu"

grid = ResourceGrid(SYMBOLS, SIZE, 4687.5, cyclic_prefix_length=PREFIX, num_guard_carriers=(28, 28))
source, mapper = mapping.BinarySource(), mapping.Mapper("qam", BITS)
place, modulate = ResourceGridMapper(grid), OFDMModulator(PREFIX)
demodulate = OFDMDemodulator(SIZE, 0, PREFIX)

bins = (torch.as_tensor(grid.effective_subcarrier_ind) - SIZE // 2) % SIZE
ofdm = sblnet.Ofdm(SIZE, bins.tolist(), cyclic_prefix=PREFIX)
receiver = sblnet.receiver("sbl-null", ofdm)
# LLRs come by rising bin; this is where each of Sionna's tones lies among them.
sionna_order = bins.argsort().argsort()

generator = torch.Generator().manual_seed(0)
weights, variances = torch.tensor([0.9, 0.07, 0.03]), torch.tensor([1.0, 100.0, 1000.0])


def impulsive_noise(like, power):
    """Gaussian mixture noise of the given mean power."""
    state = torch.multinomial(weights, like.numel(), replacement=True, generator=generator)
    variance = variances[state].view(like.shape) * power / (weights @ variances)
    return variance.sqrt() * torch.randn(like.shape, dtype=like.dtype, generator=generator)


def link(batch_size, ebno_db):
    """Bits and their LLRs. `sim_ber` passes its points through, so they can be SNRs."""
    bits = source([batch_size, 1, 1, BITS * int(grid.num_data_symbols)])
    sent = modulate(place(mapper(bits)))
    received = sent + impulsive_noise(sent, ofdm.signal_power * 10 ** (-ebno_db / 10))
    tones = torch.fft.ifftshift(demodulate(received), dim=-1)
    llr = receiver(tones).llr.unflatten(-1, (len(bins), BITS))[..., sionna_order, :]
    return bits, llr.reshape(bits.shape)


ber, _ = utils.sim_ber(link, torch.tensor(SNR_DB), 50, max_mc_iter=4, soft_estimates=True)

"""Detect a batch of frames in one call, on a GPU if there is one."""

import torch

import sblnet

device = "cuda" if torch.cuda.is_available() else "cpu"
ofdm = sblnet.Ofdm.preset("lin2013")
link = sblnet.Scenario(ofdm, noise="gm")
batch = link.draw(frames=10, snr_db=-7.0, generator=torch.Generator(device).manual_seed(0))

for name in ("conventional", "sbl-null", "sbl-ep", "unfolded"):
    receiver = sblnet.receiver(name, ofdm).to(device)
    with torch.inference_mode():
        out = receiver(batch.y, check=False)  # y: [frames, symbols, N], not searched for NaN
    ber = ((out.llr > 0) != batch.coded).float().mean()
    print(f"{name:>12}: BER {ber:.1e}")

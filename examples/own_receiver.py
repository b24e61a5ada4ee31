"""Put a receiver of your own into a sweep, beside the built-in ones."""

import torch

import sblnet


class SoftBlanker(sblnet.Receiver):
    """Shrinks each time sample that stands out from its symbol's median power."""

    def __init__(self, ofdm, *, threshold=10.0):
        super().__init__(ofdm)
        self.threshold = threshold

    def detect(self, y, h):
        """y is [frames, symbols, N] and h broadcasts to it; the base class has checked both."""
        samples = torch.fft.ifft(y, norm="ortho")
        power = samples.abs().square()
        limit = self.threshold * power.median(-1, keepdim=True).values + 1e-20
        impulses = samples * torch.sigmoid(4 * (power / limit - 1))
        cleaned = y - torch.fft.fft(impulses, norm="ortho")
        left = cleaned[..., self.ofdm.known_tones] - self.ofdm.pilots(y)[..., self.ofdm.known_tones]
        variance = left.abs().square().mean(-1, keepdim=True) + 1e-20
        return sblnet.Detection(self.ofdm.demap(cleaned, h, variance), impulses)


results = sblnet.evaluate(
    noise="gm",
    receivers=[
        "conventional",
        SoftBlanker,
        {"name": SoftBlanker, "label": "threshold 6", "threshold": 6.0},
        "genie",
    ],
    snr_db="-12:12:3",
    target_ber=1e-3,
    max_symbols=2000,
)
gain = results["sweep"].gain("SoftBlanker")
print(f"\nSoftBlanker gains {gain.value:.1f} dB ({gain.low:.1f} to {gain.high:.1f}) at BER 1e-3.")

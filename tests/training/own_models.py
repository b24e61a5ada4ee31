"""A user's file of rules and receivers, which uses only exported names."""

import torch
from torch import nn

import sblnet


class Power(sblnet.NullToneRule):
    """EM's change of γ, raised to a learned power."""

    def __init__(self, start=1.0):
        super().__init__()
        self.power = nn.Parameter(torch.tensor(start))

    def forward(self, problem, belief):
        gamma, noise = super().forward(problem, belief)
        return belief.gamma * (gamma / belief.gamma) ** self.power, noise


class Odds(sblnet.AllToneRule):
    def __init__(self):
        super().__init__()
        self.damping = nn.Parameter(torch.zeros(()))
        self.slope = nn.Parameter(torch.zeros(()))

    def forward(self, state, tones):
        return {"damping": self.damping, "temperature": self.damping}

    def impulse_odds(self, level):
        return self.slope * level


class Net(sblnet.Receiver):
    """It has awkward state: dropout, running statistics, complex, frozen and idle weights."""

    def __init__(self, ofdm, width=3, slope=0.1):
        super().__init__(ofdm)
        self.gate = nn.Sequential(
            nn.Conv1d(1, width, 3, padding=1),
            nn.BatchNorm1d(width),
            nn.LeakyReLU(slope),
            nn.Dropout(0.2),
            nn.Conv1d(width, 1, 1),
        )
        self.gain = nn.Parameter(torch.ones(ofdm.fft_size, dtype=torch.complex64))
        self.frozen = nn.Parameter(torch.ones(()), requires_grad=False)
        self.idle = nn.Parameter(torch.ones(()))

    def detect(self, y, h):
        samples = torch.fft.ifft(y, norm="ortho")
        share = self.gate(samples.abs().flatten(0, 1)[:, None]).sigmoid().view(y.shape)
        impulses = self.frozen * share * samples
        cleaned = y - self.gain * torch.fft.fft(impulses, norm="ortho")
        variance = cleaned.abs().square().mean(-1, keepdim=True)
        return sblnet.Detection(self.ofdm.demap(cleaned, h, variance), impulses)


def squared_error(out, batch):
    return (out.impulses - batch.noise).abs().square().mean((1, 2))

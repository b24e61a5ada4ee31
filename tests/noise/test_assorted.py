import numpy as np
import pytest
import torch
from scipy import stats

from sblnet import Ofdm, Scenario, noise_model
from sblnet.core.seeds import generator
from sblnet.noise.assorted.dice import Dice
from sblnet.noise.assorted.off_grid import OffGrid

G3 = Ofdm.preset("g3-cenelec-a")


def test_rows_take_their_branches_as_if_each_chose_alone():
    source, outcomes = generator(0), []
    for _ in range(1000):
        dice, runs = Dice(1, source, torch.complex64), torch.zeros(2, 1)

        def one_or_ten(count, dice=dice):
            return dice.either(
                count, (0.3, lambda n: torch.ones(n, 1)), (0.7, lambda n: torch.full((n, 1), 10.0))
            )

        dice.add(runs, [0, 1, 2], one_or_ten)
        dice.change(runs, 0.4, lambda x: x + 100)
        outcomes.append(runs[:, 0].tolist())
    sums = {0: 1, 1: 0.3, 10: 0.7, 2: 0.09, 11: 0.42, 20: 0.49}
    law = {x + y: p / 3 * q for x, p in sums.items() for y, q in ((0, 0.6), (100, 0.4))}
    first, second = np.array(outcomes).T
    for row in (first, second):
        seen = [(row == value).sum() for value in law]
        assert stats.chisquare(seen, 1000 * np.array(list(law.values()))).pvalue > 1e-3
    for trait in (lambda x: x >= 100, lambda x: x % 100 == 0):
        assert abs(np.corrcoef(trait(first), trait(second))[0, 1]) < 0.1


def test_frames_are_not_sorted_by_family():
    samples = noise_model({"kind": "assorted", "shaped": 0.5}).draw(400, 256, generator(0)).samples
    coloured = (samples[:, 1:] * samples[:, :-1].conj()).mean(1).abs()
    assert stats.ks_2samp(coloured[:200], coloured[200:]).pvalue > 1e-3


def test_mixtures_have_the_mean_rate_of_their_ranges():
    amplitude = OffGrid(500, generator(0), torch.complex64, (0, 0.5)).mixture(1000)
    expected = 0.4 * 0.099 / np.log(100) + 0.6 * (0.06 + 0.33) / 2
    assert (amplitude > 0).float().mean() == pytest.approx(expected, rel=0.08)
    assert amplitude[amplitude > 0].min() >= 10**0.5 - 1e-3
    assert {len(row.unique()) for row in amplitude[:100]} >= {2, 3, 4}


def test_the_pulses_key_puts_resonances_in_the_links_band():
    def in_band(**keys):
        noise = (
            Scenario(G3, {"kind": "assorted", **keys}, symbols=8).draw(200, 0, generator(0)).noise
        )
        spectrum = torch.fft.rfft(noise).abs().square().sum(1)
        return (spectrum[:, 23:59].sum(1) / spectrum.sum(1) > 0.6).float().mean()

    assert in_band(pulses=1) > 2 * in_band()


def test_stored_settings_do_not_name_keys_at_their_default():
    assert noise_model("assorted").spec() == {"kind": "assorted", "shaped": 0.7}

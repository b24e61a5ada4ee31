"""Version 1 weights give the LLRs that release 0.1.0 gave, whatever the networks gain later.

`llrs-v1.safetensors` holds that release's inputs and outputs, and must never be made anew.
"""

from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

import sblnet
from sblnet import Code, Ofdm
from tests.receivers.test_ep import errors

FORMATS = Path(__file__).parents[1] / "formats"
CASES = {
    "uncoded": ("unfolded", Ofdm.preset("lin2013"), {}),
    "one-symbol": ("unfolded", Ofdm(32, "9-26", cyclic_prefix=8, pilot_tones=[8]), {}),
    "coded": ("unfolded", Ofdm(32, "9-26", cyclic_prefix=8, modulation="16qam"), {"code": Code()}),
    "differential": (
        "unfolded",
        Ofdm(32, "9-26", cyclic_prefix=8, modulation="dqpsk"),
        {"code": Code()},
    ),
    "real": ("unfolded", Ofdm(64, "9-20", cyclic_prefix=8, real=True), {}),
    "null": ("unfolded-null", Ofdm(32, "9-26", cyclic_prefix=8), {}),
    "null-real": ("unfolded-null", Ofdm(64, "9-20", cyclic_prefix=8, real=True), {}),
}


@pytest.mark.parametrize("backend", ["auto", "torch"])
@pytest.mark.parametrize("case", CASES)
def test_version_1_weights_keep_their_llrs(case, backend):
    name, ofdm, options = CASES[case]
    weights = FORMATS / f"{name}-v1.safetensors"
    stored = load_file(FORMATS / "llrs-v1.safetensors")
    y, h = (torch.view_as_complex(stored[f"{case}/{key}"].double()) for key in "yh")
    with torch.no_grad():
        llr = sblnet.receiver(name, ofdm, weights=weights, backend=backend, **options)(y, h).llr
    torch.testing.assert_close(llr.float(), stored[f"{case}/llr"], rtol=1e-5, atol=1e-5)


def test_the_steps_answer_to_their_released_names():
    weights = FORMATS / "unfolded-v1.safetensors"
    steps = sblnet.receiver("unfolded", CASES["real"][1], weights=weights).step_parameters()
    columns = {"sharpness": 4, "heaviness": 7, "caution": 8, "inland": 9, "wariness": 10}
    for name, column in columns.items():
        assert torch.equal(steps[name], load_file(weights)["symbol_steps"][:, column])


def test_corrected_rounds_keep_version_1_weights_from_harming_single_symbols():
    ofdm, weights = CASES["uncoded"][1], FORMATS / "unfolded-v1.safetensors"
    scenario = sblnet.Scenario(ofdm, "gaussian", symbols=1)
    plain = errors(scenario, "conventional", 8.0, 1500)
    assert errors(scenario, "unfolded", 8.0, 1500, weights=weights, corrected=True) < 1.1 * plain

"""Impulsive noise removal for OFDM powerline signals by sparse Bayesian learning."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sblnet.core.moved import MovedModules

if TYPE_CHECKING:
    from sblnet.captures import open_capture as open_capture
    from sblnet.captures import read_capture as read_capture
    from sblnet.captures import write_capture as write_capture
    from sblnet.cleaning.denoise import denoise as denoise
    from sblnet.evaluation.run import evaluate as evaluate
    from sblnet.evaluation.scenario import Scenario as Scenario
    from sblnet.evaluation.stored import load_results as load_results
    from sblnet.inspection import inspect_capture as inspect_capture
    from sblnet.link.code import Code as Code
    from sblnet.link.ofdm import Ofdm as Ofdm
    from sblnet.modem.decoding import decode as decode
    from sblnet.modem.packet import Packet as Packet
    from sblnet.modem.sending import transmit as transmit
    from sblnet.noise.base import Noise as Noise
    from sblnet.noise.base import NoiseDraw as NoiseDraw
    from sblnet.noise.table import noise_model as noise_model
    from sblnet.receivers.base import Detection as Detection
    from sblnet.receivers.base import Receiver as Receiver
    from sblnet.receivers.channel_estimate import EstimatedChannel as EstimatedChannel
    from sblnet.receivers.custom import restore as restore
    from sblnet.receivers.custom import unfold as unfold
    from sblnet.receivers.table import receiver as receiver
    from sblnet.sbl.ep.rules import AllToneRule as AllToneRule
    from sblnet.sbl.learned_rule import NullToneRule as NullToneRule
    from sblnet.sbl.regression import sparse_bayes as sparse_bayes
    from sblnet.training.data import TrainingData as TrainingData
    from sblnet.training.module import TrainingModule as TrainingModule
    from sblnet.training.run import train as train

__version__ = "0.1.0"

# Names load on first use, so that `sblnet --help` answers without importing torch.
_HOMES = {
    "AllToneRule": "sbl.ep.rules",
    "Code": "link.code",
    "Detection": "receivers.base",
    "EstimatedChannel": "receivers.channel_estimate",
    "Noise": "noise.base",
    "NoiseDraw": "noise.base",
    "NullToneRule": "sbl.learned_rule",
    "Ofdm": "link.ofdm",
    "Packet": "modem.packet",
    "Receiver": "receivers.base",
    "Scenario": "evaluation.scenario",
    "TrainingData": "training.data",
    "TrainingModule": "training.module",
    "noise_model": "noise.table",
    "decode": "modem.decoding",
    "denoise": "cleaning.denoise",
    "evaluate": "evaluation.run",
    "load_results": "evaluation.stored",
    "inspect_capture": "inspection",
    "open_capture": "captures",
    "read_capture": "captures",
    "write_capture": "captures",
    "receiver": "receivers.table",
    "restore": "receivers.custom",
    "sparse_bayes": "sbl.regression",
    "train": "training.run",
    "transmit": "modem.sending",
    "unfold": "receivers.custom",
}
__all__ = list(_HOMES)

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sblnet' has no attribute {name!r}")
    return getattr(import_module(f"sblnet.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])

"""The table of receiver names."""

import inspect
import os
from pathlib import Path
from typing import Any

from sblnet.core.imports import import_object, is_import_path
from sblnet.core.names import check_name, find_name
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Receiver
from sblnet.receivers.classic import SblAll, SblNull, SblSequential
from sblnet.receivers.compressed import CsLs
from sblnet.receivers.custom import Blueprint
from sblnet.receivers.ep import SblEp, SblTurbo, Unfolded
from sblnet.receivers.feedback import SblFeedback
from sblnet.receivers.limiters import Blanking, Clipping
from sblnet.receivers.mmse import Mmse, MmseNsi
from sblnet.receivers.reference import Conventional, Genie
from sblnet.receivers.robust import SblRobust
from sblnet.receivers.runs import blueprint_of, is_run, recorded_origin
from sblnet.receivers.unfolded_null import UnfoldedNull
from sblnet.receivers.weights import BEST_NAME, load_weights

RECEIVERS: dict[str, type[Receiver]] = {
    "conventional": Conventional,
    "blanking": Blanking,
    "clipping": Clipping,
    "cs-ls": CsLs,
    "mmse": Mmse,
    "mmse-nsi": MmseNsi,
    "sbl-null": SblNull,
    "sbl-all": SblAll,
    "sbl-feedback": SblFeedback,
    "sbl-sequential": SblSequential,
    "unfolded-null": UnfoldedNull,
    "sbl-ep": SblEp,
    "sbl-turbo": SblTurbo,
    "sbl-robust": SblRobust,
    "unfolded": Unfolded,
    "genie": Genie,
}


def receiver(name: str | os.PathLike[str] | type, ofdm: Ofdm, **options: Any) -> Receiver:
    """Build a receiver; `options` go to its class.

    Receivers that need the code or a noise model take it as `code=` or `noise=`, and those that
    are trained take `weights=`.

    Args:
        name: a receiver's name; the folder of a training run; or a subclass of `Receiver`,
            `NullToneRule` or `AllToneRule`, itself or by an import path like "my_rule.py:MyRule".
    """
    return look_up(name).build(ofdm, **options)


def options_of(name: str) -> dict[str, inspect.Parameter]:
    """The keyword options of a named receiver."""
    return look_up(name).options


def look_up(source: object) -> Blueprint:
    """How to build what `source` names, in any of the ways that `receiver` takes."""
    if inspect.isclass(source):
        return Blueprint.of(source)
    if isinstance(source, str | os.PathLike) and not find_name(source, RECEIVERS):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (this one never raises)
        if path.suffix in (".safetensors", ".ckpt") or (source and os.path.isdir(path)):  # noqa: PTH112
            return _trained(path)
        if is_import_path(source):
            return Blueprint.of(import_object(str(source)), source)
        if not isinstance(source, str) or len(path.parts) > 1:
            raise FileNotFoundError(f"there is no training run at {path}")
    name = check_name("receiver", source, RECEIVERS)
    return Blueprint(name, RECEIVERS[name])


def _trained(path: Path) -> Blueprint:
    """That of a run's folder, or of a weights file."""
    if path.is_dir() and not (path / BEST_NAME).is_file():
        why = "it has saved no weights yet" if is_run(path) else f"it has no {BEST_NAME}"
        raise FileNotFoundError(f"{path} holds no trained receiver: {why}")
    name, origin = load_weights(path).receiver, recorded_origin(path)
    if name in RECEIVERS and not origin["paths"]:
        return Blueprint(name, RECEIVERS[name], path, origin["options"])
    if not path.is_dir():
        raise ValueError(
            f"{path} holds weights for the class {name}, and weights never import code. Give the "
            f"run's folder, or {{name: FILE.py:{name}, weights: {path}}}"
        )
    return blueprint_of(path, name, origin)

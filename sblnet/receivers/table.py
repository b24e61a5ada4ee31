"""The table of receiver names."""

import inspect
from typing import Any

from sblnet.core.names import check_keys, check_name
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Receiver
from sblnet.receivers.classic import SblAll, SblNull, SblSequential
from sblnet.receivers.compressed import CsLs
from sblnet.receivers.ep import SblEp, SblTurbo, Unfolded
from sblnet.receivers.feedback import SblFeedback
from sblnet.receivers.limiters import Blanking, Clipping
from sblnet.receivers.mmse import Mmse, MmseNsi
from sblnet.receivers.reference import Conventional, Genie
from sblnet.receivers.robust import SblRobust
from sblnet.receivers.unfolded_null import UnfoldedNull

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


def receiver(name: str, ofdm: Ofdm, **options: Any) -> Receiver:
    """Build a receiver by name; `options` go to its class.

    Receivers that need the code or a noise model take it as `code=` or `noise=`.
    """
    name = check_name("receiver", name, RECEIVERS)
    accepted = options_of(name)
    options = check_keys(f"{name} option", options, accepted)
    for option, parameter in accepted.items():
        if parameter.default is parameter.empty and option not in options:
            raise ValueError(f"{name} needs the argument {option}=")
    return RECEIVERS[name](ofdm, **options)


def options_of(name: str) -> dict[str, inspect.Parameter]:
    """The keyword options of a named receiver."""
    kind = RECEIVERS[check_name("receiver", name, RECEIVERS)]
    _, *options = inspect.signature(kind).parameters.values()
    return {option.name: option for option in options}

"""Running a benchmark: its parts in turn, printed and saved as they finish."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import torch
from rich.console import Console
from rich.live import Live

from sblnet.bench import machine, parts
from sblnet.bench.agreement import agreement
from sblnet.bench.captures import captures
from sblnet.bench.decoders import decoders
from sblnet.bench.launches import launches
from sblnet.bench.record import Benchmark, Part, Row
from sblnet.bench.rig import Rig
from sblnet.bench.settings import PARTS, Settings
from sblnet.bench.tables import machine_line, table
from sblnet.bench.transforms import transforms
from sblnet.core.devices import resolve_device
from sblnet.core.files import check_writable
from sblnet.core.names import check_name
from sblnet.receivers.table import RECEIVERS

_MEASURES: dict[str, Callable[[Rig], Iterator[Row]]] = {
    "agreement": agreement,
    "receivers": parts.receivers,
    "transforms": transforms,
    "launches": launches,
    "captures": captures,
    "link": parts.link,
    "sweep": parts.sweep,
    "sizes": parts.sizes,
    "sparse": parts.sparse,
    "layouts": parts.layouts,
    "batches": parts.batches,
    "peers": parts.peers,
    "decoders": decoders,
}


@torch.no_grad()
def benchmark(settings: Settings, out: Path | None = None, *, overwrite: bool = False) -> Benchmark:
    """Measure and print the parts that `settings` names, and save them in the JSON file `out`.

    Raises:
        ValueError: at the end, if the device failed or its results were not those of the CPU.
    """
    console = Console(highlight=False, markup=False)
    # The line is drawn only between measurements: a spinner's thread would disturb them.
    status = Live(console=Console(stderr=True), auto_refresh=False, transient=True)
    names = [check_name("receiver", name, RECEIVERS) for name in settings.receivers]
    settings = replace(settings, receivers=names)
    rig = Rig(settings, resolve_device(settings.device), partial(status.update, refresh=True))
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
        check_writable(out, overwrite)
    with machine.threads(settings.threads or torch.get_num_threads()):
        result = Benchmark(machine.describe(rig.device), asdict(settings))
        console.print(machine_line(result))
        for name in (name for name in PARTS if name in settings.parts):
            part = result.parts[name] = Part()
            rig.skipped, rig.failed = part.skipped, part.failed
            with status if status.console.is_terminal else nullcontext(), rig.surviving(name):
                part.rows.extend(_MEASURES[name](rig))
            if out is not None:
                result.save(out)
            table(name, part).print(console)
    if failed := [label for part in result.parts.values() for label in part.failed]:
        raise ValueError(f"these failed on {rig.device}: {'; '.join(dict.fromkeys(failed))}")
    if "agreement" in result.parts:
        console.print(f"\nThe torch path on {rig.device} agrees with the CPU's kernels.")
    return result

"""Released import paths whose modules have moved. Each gives the module at its new place."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# A package's entry covers the modules in it.
MOVED = {
    "cleaning.inspection": "inspection",
    "cleaning.plot_file": "core.plot_file",
    "evaluation.bench": "bench",
    "kernels.ep_layout": "kernels.ep.layout",
    "kernels.ep_network": "kernels.ep.network",
    "kernels.ep_passes": "kernels.ep.passes",
    "kernels.ep_spectrum": "kernels.ep.spectrum",
    "kernels.jit": "kernels.simd.jit",
    "kernels.lanes": "kernels.simd.lanes",
    "kernels.threads": "kernels.simd.threads",
    "sbl.robust_guard": "sbl.robust.removal",
}


class MovedModules(MetaPathFinder, Loader):
    """Resolves the paths in `MOVED`, once it is first in `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if f"{name}.".startswith(f"sblnet.{old}."):
                home = name.replace(old, new, 1)
                return ModuleSpec(name, self, loader_state=home) if find_spec(home) else None
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)

"""What an industrial plant's flexibility is worth on the electricity markets, and how to run it."""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flexarray.errors import (
    FlexarrayError,
    FlexarrayWarning,
    InfeasibleError,
    InputError,
    SolveError,
)

if TYPE_CHECKING:
    from flexarray import (
        batch,
        engine,
        modes,
        regulation,
        scenarios,
        series,
        supply,
        sweeps,
        trading,
    )
    from flexarray.assets.battery import Battery
    from flexarray.assets.generators import PV, Wind
    from flexarray.assets.process import Process
    from flexarray.assets.tariff import Tariff
    from flexarray.results.store import load, save
    from flexarray.series.reading import read
    from flexarray.sweeps.sweeping import sweep

__all__ = [
    "PV",
    "Battery",
    "FlexarrayError",
    "FlexarrayWarning",
    "InfeasibleError",
    "InputError",
    "Process",
    "SolveError",
    "Tariff",
    "Wind",
    "batch",
    "engine",
    "load",
    "modes",
    "read",
    "regulation",
    "save",
    "scenarios",
    "series",
    "supply",
    "sweep",
    "sweeps",
    "trading",
]

# Names are imported on first use, so that `import flexarray` loads no solver and no plotting.
_HOMES = {
    "Battery": "assets.battery",
    "PV": "assets.generators",
    "Wind": "assets.generators",
    "Process": "assets.process",
    "Tariff": "assets.tariff",
    "load": "results.store",
    "read": "series.reading",
    "save": "results.store",
    "sweep": "sweeps.sweeping",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


# Registering `.flex` loads xarray, which would keep `flexarray --help` waiting.
if Path(sys.argv[0] if sys.argv else "").stem != "flexarray":
    importlib.import_module("flexarray.results.accessor")

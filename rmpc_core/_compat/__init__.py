"""What exists only so that programs and pickles of earlier releases keep working.

This file has the old import paths, private classes and notebook numbers. `upgrades` has the old
pickles, and `operating_points` the rules by which a controller's model may decide a plant's units.
"""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "claims": "paper.claims",
    "estimates": "filters.results",
    "plants": "simulation",
    "plots": "course.plots",
    "study": "simulation.study",
    "tolerance": "filters",
    "widgets": "course.widgets",
    "_bounds": "mpc.program",
    "course.frames": "course.widgets",
    "course.reproduce": "__main__",
    "filters.batch": "filters.online",
    "filters.overrides": "filters.base",
    "filters.price": "filters.filter",
    "filters.tolerance": "filters.tuning",
    "identification.noise": "identification.realisation",
    "identification.uncertainty": "identification.validation",
    "model.delay": "model.conversion",
    "model.identification": "identification",
    "mpc.constraints": "mpc.program",
    "mpc.prediction": "mpc.law",
    "mpc.qp": "mpc.program",
    "mpc.target": "mpc.terminal",
    "servo.benchmark": "servo.plant",
    "servo.parameters": "servo.equations",
    "simulation.batch": "simulation.plants",
    "simulation.scores": "simulation.runs",
    "simulation.units": "_compat.operating_points",
    "simulation.workers": "simulation.study",
}
RETIRED = {  # old pickles refer to these names in these modules, so no new class may take one
    "Signals": "model.linear",
    "Runner": "filters.runner",
    "Dynamics": "mpc.law",
    "Law": "mpc.law",
    "Constraints": "mpc.program",
}


# Students' copies of earlier releases name an exercise by the number that its notebook had then.
EARLIER_NUMBERS = {
    "01": "servo_model",
    "02": "mpc_law",
    "03": "robust_filter",
    "04": "risk_sensitive",
    "05": "single_runs",
    "06": "tolerance_sweep",
    "07": "horizons",
    "08": "choosing_c",
    "09": "fair_comparison",
    "10": "constraints",
    "11": "your_own_plant",
    "12": "from_a_log",
    "13": "worst_case",
    "14": "error_weight",
    "15": "your_own_idea",
    "16": "loads",
    "17": "when_it_helps",
    "18": "bounds_that_hold",
    "A": "kalman_primer",
}


class Retired:
    """Stands in for a private class that an old pickle names. It only keeps what it is given."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: object) -> Retired:
        self = super().__new__(cls)
        self.fields = fields
        return self


def _today(name: str) -> str | None:
    """The present name of a module that has moved, or that lies in a folder which has."""
    for old, new in MOVED.items():
        if name == f"rmpc_core.{old}" or name.startswith(f"rmpc_core.{old}."):
            return name.replace(f"rmpc_core.{old}", f"rmpc_core.{new}", 1)
    return None


class _Alias(MetaPathFinder, Loader):
    """Imports today's module under its earlier name."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _today(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(str(_today(module.__name__)))


def _moved_from_model(name: str) -> object:
    if name not in ("Identification", "identification", "identify"):
        raise AttributeError(f"module 'rmpc_core.model' has no attribute {name!r}")
    module = importlib.import_module("rmpc_core.identification")
    return module if name == "identification" else getattr(module, name)


def install() -> None:
    # First in the list, or a moved folder's files would be loaded a second time under its old name.
    sys.meta_path.insert(0, _Alias())
    vars(importlib.import_module("rmpc_core.model"))["__getattr__"] = _moved_from_model
    for name, path in RETIRED.items():
        setattr(importlib.import_module(f"rmpc_core.{path}"), name, Retired)

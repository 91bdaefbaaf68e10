"""Module paths of earlier releases. This file exists only so that they keep importing."""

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
}
_NOW = {f"{__package__}.{old}": f"{__package__}.{new}" for old, new in MOVED.items()}


class _Alias(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NOW else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_NOW[module.__name__])


sys.meta_path.append(_Alias())


def attribute(name: str) -> ModuleType:
    """So that ``rc.study`` still needs no import of its own."""
    if name not in MOVED:
        raise AttributeError(f"module {__package__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__package__}.{name}")

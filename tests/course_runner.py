"""Run a notebook in this process, so that its exercises and controls can be reached."""

import contextlib
import io
import itertools
import re
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat
from helpers import ROOT
from rmpc_core.widgets import Panel

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def cells(notebook, tag=None):
    found = nbformat.read(notebook, 4).cells
    return [cell for cell in found if tag is None or tag in cell.metadata.get("tags", [])]


def execute(notebook, solved):
    """Its variables. If ``solved``, each solution replaces its exercise; "verdicts" lists what
    the self-checks print."""
    names = {"__name__": "__main__", "verdicts": []}
    solutions = iter(cells(notebook, "solution"))
    plt.switch_backend("agg")
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        for number, cell in enumerate(cells(notebook)):
            if cell.cell_type != "code":
                continue
            source, tags = cell.source, cell.metadata.get("tags", [])
            if solved and "exercise" in tags:
                (source,) = re.findall(r"```python\n(.*?)```", next(solutions).source, re.DOTALL)
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(source, f"{notebook.stem}, cell {number}", "exec"), names)
            if "self-check" in tags:
                names["verdicts"].append(printed.getvalue().strip())
            plt.close("all")
    return names


def panels(names):
    return [value for value in names.values() if isinstance(value, Panel)]


def extremes(control):
    if hasattr(control, "options"):
        return control.options
    return [
        control.base**end if hasattr(control, "base") else end for end in (control.min, control.max)
    ]


def ends(panel):
    """Put each control at each of its ends in turn, with the others at their defaults."""
    for control in panel.controls.values():
        default = control.value
        for value in extremes(control):
            control.value = value
            yield control
        control.value = default


def corners(panel):
    """Put the controls at every combination of their ends."""
    controls = panel.controls.values()
    for values in itertools.product(*map(extremes, controls)):
        for control, value in zip(controls, values, strict=True):
            control.value = value
        yield values

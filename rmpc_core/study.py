"""Monte Carlo studies: many plants under several controllers."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import partial
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from . import _metrics
from ._base import Array, Frozen, Summary, Table, count
from ._loop import Design, Trial
from .controller import Controller
from .errors import NumericalError
from .plants import Batch, as_plant, batch_type
from .simulation import Run, floats_per_step

_Chunk = tuple[int, list[Any]]  # the index of its first plant, and the plants
_Scores = dict[str, tuple[Array, list[Run]]]


class _ByName(dict[str, Any]):
    def __missing__(self, name: str) -> None:
        if not self:
            raise KeyError("the study kept no runs; pass keep_runs=True")
        raise KeyError(f"the study has no controller {name!r}; it has {list(self)}")


class Study(Frozen, Summary):
    """The result of `monte_carlo`. Each attribute maps a controller's name to one value a plant.

    Attributes
    ----------
    mse, energy, settling_time : dict of (plants,) arrays
        As in `Run`; ``inf`` for a plant that diverged.
    diverged : dict of (plants,) boolean arrays
    runs : dict of lists of Run
        Empty unless ``keep_runs`` was set.
    """

    def __init__(self, scores: dict[str, Array], runs: dict[str, list[Run]], steps: int) -> None:
        for table in scores.values():
            table.flags.writeable = False
        self.mse, self.energy, self.settling_time = (
            _ByName({name: table[row] for name, table in scores.items()}) for row in range(3)
        )
        self.diverged = _ByName({name: table[3] > 0 for name, table in scores.items()})
        self.runs, self.steps = _ByName(runs), steps

    def _summary(self) -> tuple[str, Table]:
        rows: Table = [("controller", "median MSE", "median energy", "settled", "diverged")]
        for name, mse in self.mse.items():
            medians = (f"{np.median(values):.4g}" for values in (mse, self.energy[name]))
            settled = np.isfinite(self.settling_time[name]).mean()
            rows.append((str(name), *medians, f"{settled:.0%}", str(self.diverged[name].sum())))
        return f"Study of {count(len(mse), 'plant')} over {count(self.steps, 'step')}", rows


def monte_carlo(
    plants: Iterable[Any],
    controllers: Mapping[str, Controller],
    reference: ArrayLike,
    steps: int,
    *,
    seed: int = 0,
    executor: Executor | None = None,
    noise: bool = True,
    band: float = 0.05,
    keep_runs: bool = False,
    progress: bool = True,
    chunk_size: int | None = None,
) -> Study:
    """Run every controller on every plant, as `simulate` would.

    A plant's noise depends only on the seed and its index, so all controllers meet the same
    noise, and the results do not depend on ``executor`` or ``chunk_size``.

    Parameters
    ----------
    executor : concurrent.futures.Executor, optional
        Runs the chunks, and is left open. By default compiled plants run on threads and all
        others in the calling thread.
    band : float
        Of the settling time.
    keep_runs : bool
        Keep the trajectories as well as the scores.
    progress : bool
        Show a bar once the study has taken half a second.
    chunk_size : int, optional
        The most plants in one task.
    """
    model = _common_model(controllers)
    steps = check.integer("steps", steps, 1, check.MAX_STEPS)
    seed, band = check.integer("seed", seed, 0), check.positive("band", band)
    if chunk_size is not None:
        chunk_size = check.integer("chunk_size", chunk_size, 1)
    if executor is not None and not hasattr(executor, "map"):
        raise TypeError(f"executor must be an Executor; got {type(executor).__name__}")
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures cannot be waited on
        executor = executor.get_executor()  # type: ignore[union-attr]
    plants = _plant_list(plants, model)
    widest = max(plants, key=lambda plant: np.size(plant.x0))
    floats = steps * max(floats_per_step(widest, each) for each in controllers.values())
    check.fits(f"a run of {steps:,} steps", floats, "use fewer steps")
    if keep_runs:
        check.fits("keeping the runs", floats * len(plants) * len(controllers), "drop keep_runs")
    horizon = max(each.mpc.Hp for each in controllers.values())
    r = check.reference("reference", reference, model.p, steps + horizon)
    designs = {name: _design(name, each, steps) for name, each in controllers.items()}

    cores = min(os.cpu_count() or 1, 4)  # more would only queue for the GIL
    chunks = list(_chunks(plants, floats, cores, chunk_size))
    task = partial(_score, designs, r, steps, seed if noise else None, band, keep_runs)
    scores: dict[str, Array] = {name: np.empty((4, len(plants))) for name in designs}
    runs: dict[str, list[Any]] = {name: [None] * len(plants) for name in designs if keep_runs}

    from tqdm.auto import tqdm

    with ExitStack() as cleanup:
        # Users' functions may not be safe on threads, and would hold the GIL anyway.
        compiled = all(batch_type(chunk[1][0]).releases_gil for chunk in chunks)
        if executor is None and compiled and cores > 1 and len(chunks) > 1:
            executor, stop = cleanup.enter_context(ThreadPoolExecutor(cores)), Event()
            cleanup.callback(stop.set)
            task = partial(task, stop=stop)
        options = {"unit": "plant", "delay": 0.5, "leave": False}
        bar = cleanup.enter_context(tqdm(total=len(plants), **options)) if progress else None
        for (first, chunk), result in cleanup.enter_context(closing(_map(executor, task, chunks))):
            for name, (table, kept) in result.items():
                scores[name][:, first : first + len(chunk)] = table
                if keep_runs:
                    runs[name][first : first + len(chunk)] = kept
            if bar is not None:
                bar.update(len(chunk))
    return Study(scores, runs, steps)


def _common_model(controllers: Mapping[str, Controller]) -> Any:
    check.instance("controllers", controllers, Mapping, ". Pass {name: Controller}")
    if not controllers:
        raise ValueError("controllers must hold at least one {name: Controller}; got none")
    for name, controller in controllers.items():
        check.instance(f"controllers[{name!r}]", controller, Controller)
    (first, model), *others = ((name, each.filter.model) for name, each in controllers.items())
    for name, other in others:
        check.same_dt(f"controller {name!r}", other.dt, f"controller {first!r}", model.dt)
        if (other.q, other.p) != (model.q, model.p):
            raise ValueError(
                f"controllers must share their inputs and outputs; {first!r} has "
                f"{model._sizes()} and {name!r} has {other._sizes()}"
            )
    return model


def _plant_list(plants: Any, model: Any) -> list[Any]:
    if not isinstance(plants, Iterable) or isinstance(plants, str | Mapping):
        raise TypeError(f"plants must be a list of plants; got {type(plants).__name__}")
    listed = list(itertools.islice(plants, check.MAX_PLANTS + 1))
    check.integer("the number of plants", len(listed), 1, check.MAX_PLANTS)
    return [as_plant(f"plants[{i}]", plant, model) for i, plant in enumerate(listed)]


def _design(name: str, controller: Controller, steps: int) -> Design:
    try:
        return Design(controller, steps)
    except NumericalError as error:
        error.add_note(f"The controller was {name!r}.")
        raise


def _chunks(plants: list[Any], floats: int, cores: int, most: int | None) -> Iterator[_Chunk]:
    """Runs of like plants: large enough to vectorise, small enough to hold and to interrupt."""
    first = 0
    for (kind, n), group in itertools.groupby(plants, lambda p: (batch_type(p), np.size(p.x0))):
        alike = list(group)
        usual = 4 if kind is Batch else min(512, max(32, math.ceil(len(alike) / cores)))
        size = max(1, min(most or usual, 4_000_000 // (floats + n * n)))
        for start in range(0, len(alike), size):
            yield first + start, alike[start : start + size]
        first += len(alike)


def _score(
    designs: dict[str, Design],
    reference: Array,
    steps: int,
    seed: int | None,
    band: float,
    keep_runs: bool,
    chunk: _Chunk,
    stop: Event | None = None,
) -> _Scores:
    first, plants = chunk
    trial, r = Trial(plants, first, steps, reference.shape[1], seed), reference[:steps]
    result = {}
    for name, design in designs.items():
        trace, dt = trial.run(design, reference, stop), design.controller.filter.model.dt
        table = [
            _metrics.mse(trace.y, r),
            _metrics.energy(trace.u, dt),
            _metrics.settling_time(trace.y, r, dt, band),
            np.isnan(trace.y[:, -1, 0]),
        ]
        runs = [Run(trace, i, r, dt) for i in range(len(plants))] if keep_runs else []
        result[name] = np.array(table), runs
    return result


def _map(executor: Executor | None, task: Callable[[_Chunk], _Scores], chunks: list[_Chunk]) -> Any:
    """Yield (chunk, result) as they finish. Closing the generator cancels what is queued."""
    if executor is None:
        yield from ((chunk, task(chunk)) for chunk in chunks)
        return
    waiting = iter(chunks)
    pending: dict[Future[_Scores], _Chunk] = {}
    try:
        while True:
            for chunk in itertools.islice(waiting, 256 - len(pending)):
                pending[executor.submit(task, chunk)] = chunk
            if not pending:
                return
            # The timeout lets Ctrl-C through on Windows, where a bare wait blocks it.
            for future in wait(pending, timeout=0.2, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()

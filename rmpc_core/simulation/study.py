"""Monte Carlo studies: many plants under several controllers."""

import itertools
import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import cache, partial
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, count
from .._support.notes import Notes, held, once
from . import scores
from .batch import Batch, batch_type, has_sensor
from .controllers import is_all_ours
from .loop import Trial
from .runs import Run
from .setup import Setup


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
    controllers: Mapping[str, Any],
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
        Runs the chunks, and is left open. By default servos under our own controllers run on
        threads, and all else in the calling thread.
    band : float
        Of the settling time.
    keep_runs : bool
        Keep the trajectories as well as the scores.
    progress : bool
        Show a bar once the study has taken half a second.
    chunk_size : int, optional
        The most plants in one task.
    """
    check.instance("controllers", controllers, Mapping, ". Pass {name: Controller}")
    if not controllers:
        raise ValueError("controllers must hold at least one {name: Controller}; got none")
    if not isinstance(plants, Iterable) or isinstance(plants, str | Mapping):
        raise TypeError(f"plants must be a list of plants; got {type(plants).__name__}")
    seed, band = check.integer("seed", seed, 0), check.positive("band", band)
    if chunk_size is not None:
        chunk_size = check.integer("chunk_size", chunk_size, 1)
    if executor is not None and not hasattr(executor, "map"):
        raise TypeError(f"executor must be an Executor; got {type(executor).__name__}")
    workers = _workers(executor)
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures cannot be waited on
        executor = executor.get_executor()  # type: ignore[union-attr]
    plants = list(itertools.islice(plants, check.MAX_PLANTS + 1))
    size = check.integer("the number of plants", len(plants), 1, check.MAX_PLANTS)
    named = {f"controllers[{name!r}]": each for name, each in controllers.items()}
    setup = Setup(((f"plants[{i}]", p) for i, p in enumerate(plants)), named, reference, steps)
    if keep_runs:
        check.fits("keeping the runs", setup.floats * size * len(named), "drop keep_runs")

    designs, stop = cache(setup.designs), Event()
    chunks = list(_chunks(setup, workers, executor is not None, chunk_size))
    # Users' code may not be safe on threads, and would hold the GIL anyway.
    compiled = all(batch_type(plants[0]).releases_gil for _, plants in chunks)
    threads = executor is None and compiled and all(map(is_all_ours, named.values()))
    common = setup.reference, setup.steps, seed if noise else None, band, keep_runs, setup.model
    tasks = {
        first: partial(
            _score, designs(has_sensor(chunk[0])), first, chunk, *common, stop if threads else None
        )
        for first, chunk in chunks
    }
    tables: dict[str, Array] = {name: np.empty((4, size)) for name in controllers}
    runs: dict[str, list[Any]] = {name: [None] * size for name in controllers if keep_runs}

    from tqdm.auto import tqdm

    with once() as notes, ExitStack() as cleanup:
        if threads and workers > 1 and len(tasks) > 1:
            executor = cleanup.enter_context(ThreadPoolExecutor(workers))
            cleanup.callback(stop.set)
        options = {"unit": "plant", "delay": 0.5, "leave": False}
        bar = cleanup.enter_context(tqdm(total=size, **options)) if progress else None
        for first, (results, more) in cleanup.enter_context(closing(_map(executor, tasks))):
            notes.update(more)
            done = results[0][0].shape[1]
            for name, (table, kept) in zip(controllers, results, strict=True):
                tables[name][:, first : first + done] = table
                if keep_runs:
                    runs[name][first : first + done] = kept
            if bar is not None:
                bar.update(done)
    return Study(tables, runs, setup.steps)


def _workers(executor: Any) -> int:
    if executor is None:
        return min(os.cpu_count() or 1, 4)  # more threads would only queue for the GIL
    client = getattr(executor, "_client", executor)  # Dask's
    if hasattr(client, "nthreads"):
        return sum(client.nthreads().values()) or 32
    return int(getattr(executor, "_max_workers", None) or 32)  # there is no public way to ask


def _chunks(
    setup: Setup, workers: int, lent: bool, most: int | None
) -> Iterator[tuple[int, list[Any]]]:
    """Runs of like plants: large enough to vectorise, small enough to hold and to interrupt."""
    first = 0
    groups = itertools.groupby(
        setup.plants, lambda p: (batch_type(p), np.size(p.x0), has_sensor(p))
    )
    for (kind, n, _), group in groups:
        alike = list(group)
        # A user's workers get two tasks each, in case one of them is slow.
        share = max(1, len(alike) // (2 * workers)) if lent else max(32, -(-len(alike) // workers))
        usual = min(share, 4 if kind is Batch else 512)
        size = max(1, min(most or usual, 4_000_000 // (setup.floats + n * n)))
        for start in range(0, len(alike), size):
            yield first + start, alike[start : start + size]
        first += len(alike)


def _score(
    designs: list[Any],
    first: int,
    plants: list[Any],
    reference: Array,
    steps: int,
    seed: int | None,
    band: float,
    keep_runs: bool,
    model: Any,
    stop: Event | None,
) -> tuple[list[tuple[Array, list[Run]]], Notes]:
    """For each controller a table of scores and the runs that are kept, and any warnings."""
    trial, r = Trial(plants, first, steps, reference.shape[1], seed), reference[:steps]
    results = []
    notes: Notes = {}
    for design in designs:
        with held() as more:
            trace = trial.run(design, reference, stop)
        notes |= more
        table = [
            scores.mse(trace.y, r),
            scores.energy(trace.u, trial.dt),
            scores.settling_time(trace.y, r, trial.dt, band, model.y_op if model else 0.0),
            np.isnan(trace.y[:, -1, 0]),
        ]
        runs = [Run(trace, i, r, trial.dt, model) for i in range(len(plants))] if keep_runs else []
        results.append((np.array(table), runs))
    return results, notes


def _map(executor: Executor | None, tasks: Mapping[int, Callable[[], Any]]) -> Any:
    """Yield (key, result) as they finish. Closing the generator cancels what is queued."""
    if executor is None:
        yield from ((key, task()) for key, task in tasks.items())
        return
    waiting = iter(tasks.items())
    pending: dict[Future[Any], int] = {}
    try:
        while True:
            for key, task in itertools.islice(waiting, 1024 - len(pending)):
                pending[executor.submit(task)] = key
            if not pending:
                return
            # The timeout lets Ctrl-C through on Windows, where a bare wait blocks it.
            for future in wait(pending, timeout=0.2, return_when=FIRST_COMPLETED).done:
                key = pending.pop(future)
                if _dropped_by_dask(future):
                    pending[executor.submit(tasks[key])] = key
                else:
                    yield key, future.result()
    finally:
        for future in pending:
            future.cancel()


def _dropped_by_dask(future: Future[Any]) -> bool:
    """If a worker dies just as it hands over a result, Dask tries to unpack that as an error."""
    error = future.exception()
    frames = traceback.extract_tb(error.__traceback__) if isinstance(error, ValueError) else []
    return bool(frames) and frames[-1].name == "_cascade_future" and "unpack" in str(error)

"""What defines a filter: its model, its prior, and its way from P to V or its own gains."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks as check
from .._support.base import Array, Frozen, Summary, Table, brief, overrides
from .._support.messages import held, warn
from .._support.names import by_name
from ..errors import NumericalError
from ..model import LinearModel, check_model, named, signals, sizes
from .results import Gains
from .runner import Inflate, Recursion

MAX_C = 1e6  # beyond it, 1 - θλ has too few digits left
ASYMMETRY = 1e-4  # a weight is often a computed inverse, which has lost digits
GATE = 6  # a first reading this many standard deviations from the default prior gets a warning

FIRST_CALL = 64  # steps asked of a subclass's gains. Each later call asks for twice as many.

_running: ContextVar[object] = ContextVar("the filter whose own gains are running", default=None)


class OwnRule(TypedDict, total=False):
    """What a new class of filter may pass on, besides c, theta and tau."""

    weight: Array | None  # W, shape (n, n), for the built-in inflation
    inflate: Inflate | None  # from P to V, in place of the built-in inflation
    gains: Array | None  # the result of `schedule`, in place of any inflation


class FilterBase(Frozen, Summary):
    """The part of `Filter` that a running filter needs."""

    _details = ("rule", "default_prior")

    def __init__(
        self,
        model: LinearModel,
        x0: ArrayLike | None,
        P0: ArrayLike | None,
        c: float = 0.0,
        theta: float = 0.0,
        tau: float = 0.0,
        **_own: Unpack[OwnRule],
    ) -> None:
        self.model = m = check_model(model)
        x0, P0 = named("x", "x0", x0, m), named("x", "P0", P0, m)
        self.x0 = np.zeros(m.n) if x0 is None else check.vector("x0", x0, m.n)
        usual = m.process_cov if signals(m).prior is None else signals(m).prior
        self.P0 = check.covariance("P0", usual if P0 is None else P0, m.n)
        self._default_prior = P0 is None and "gains" not in _own
        self._rule: dict[str, Any] = {
            "c": check.number("c", c, 0, MAX_C),
            "theta": check.number("theta", theta),
            "tau": check.number("tau", tau, 0, 1),
            **_checked(_own, m),
        }
        if _own.get("inflate") or _own.get("gains") is not None:
            if c or theta or tau:
                warn("c, theta and tau have no effect: this filter has its own inflation or gains")
            if _own.get("weight") is not None:
                warn("weight has no effect: this filter has its own inflation or gains")

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.gains is not FilterBase.gains:
            cls.gains = _marked(cls.gains)  # type: ignore[method-assign]

    def gains(self, steps: int) -> Gains:
        """Covariances and gains with no reading missing. They do not depend on the data.

        Parameters
        ----------
        steps : int
            The number of samples to compute, at least 1.

        Returns
        -------
        Gains
            For t = 0 … steps - 1. Row 0 is P0, inflated.
        """
        steps = check.integer("steps", steps, 1, check.MAX_STEPS)
        record = self._recursion.without_gaps(self.P0, steps)
        return Gains(record.P, record.V, record.theta, record.L, record.K)

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion(self.model, **self._rule)

    def _recursion_for(self, steps: int) -> tuple[Recursion, float]:
        """The recursion, with a subclass's own gains if any, and for how many steps it is valid."""
        if not overrides(self, FilterBase, "gains") or _running.get() is self:
            return self._recursion, math.inf
        return _with_own_gains(self._recursion, self.P0, self.gains, steps)

    def _summary(self) -> tuple[str, Table]:
        settings = {"c": "c", "theta": "θ", "tau": "τ"}
        shown = [
            f"{sign} = {value:.4g}"
            for name, sign in settings.items()
            if isinstance(value := vars(self).get(name), Real)  # a subclass may reuse the name
        ]
        extras = {"weight": "weighted", "inflate": "own inflate", "gains": "own gains"}
        shown += [text for key, text in extras.items() if self._rule.get(key) is not None]
        return type(self).__name__ + (f"({', '.join(shown)})" if shown else ""), [
            ("model", sizes(self.model)),
            ("x0", brief(self.x0)),
            ("diagonal of P0", brief(np.diag(self.P0))),
        ]


def _checked(own: OwnRule, m: LinearModel) -> OwnRule:
    """Compiled code does not check its indices, so a wrong shape must be refused here."""
    if unknown := sorted(own.keys() - OwnRule.__annotations__):
        raise TypeError(
            f"Filter has no argument {unknown[0]!r}. RobustFilter and RiskSensitiveFilter take an "
            "error_weight, and Filter.from_inflation takes your own step from P to V"
        )
    own = own.copy()
    if (weight := own.get("weight")) is not None:
        weight = named("x", "weight", weight, m)
        own["weight"] = check.covariance("weight", weight, m.n, asymmetry=ASYMMETRY)
    if (gains := own.get("gains")) is not None:
        own["gains"] = gains = check.array("gains", gains)
        if gains.shape[1:] != (2, m.n, m.p) or not gains.size:
            raise ValueError(
                f"gains must have shape (steps, 2, {m.n}, {m.p}); got {gains.shape}. "
                "Filter.from_gains takes L and K"
            )
    return own


class Gate(NamedTuple):
    """An innovation gate: the expected first reading, in deviations, and the allowed distance."""

    centre: Array
    width: Array

    def check(self, y: Array) -> None:
        if np.any(np.abs(y - self.centre) > self.width):
            warn(
                "the first reading is far outside the filter's prior: the default P0, such as the "
                "process covariance, says that x0 is known closely, so the estimate may "
                "follow the data slowly or never. Set x0, or a wider P0"
            )


def first_gate(filter: FilterBase, x: Array, P: Array) -> Gate:
    """The gate for the first reading. It is infinitely wide if the user chose P0."""
    m = filter.model
    std = np.sqrt(np.diag(m.C @ P @ m.C.T + m.measurement_cov).clip(0))
    return Gate(m.C @ x, GATE * std if filter._default_prior else std + np.inf)


def _marked(gains: Callable[..., Gains]) -> Callable[..., Gains]:
    """Mark an override while it runs, so that it can call `run` without infinite recursion."""

    @functools.wraps(gains)
    def wrapper(filter: object, *args: object, **options: object) -> Gains:
        token = _running.set(filter)
        try:
            return gains(filter, *args, **options)
        finally:
            _running.reset(token)

    return wrapper


def _with_own_gains(
    ours: Recursion, P0: Array, gains: Callable[[int], Gains], steps: int
) -> tuple[Recursion, int]:
    """A subclass's ``gains`` as a recursion, and the steps for which it holds: at least ``steps``.

    The override is asked for 64, 128, … steps, so that row t does not depend on the log's length.
    The built-in recursion, which handles missing readings, is used until the gains first differ.
    """
    theirs = np.empty((0, 2, ours.model.n, ours.model.p))
    while len(theirs) < steps:
        wanted = min(max(FIRST_CALL, 2 * len(theirs)), check.MAX_STEPS)
        try:
            found = gains(wanted)
        except Exception:  # the failure may lie beyond the steps that are needed now
            if wanted <= steps:
                raise
            wanted = steps
            found = gains(wanted)
        rows = schedule(ours.model, found.L, found.K)
        theirs = np.concatenate([theirs, check.window(rows, len(theirs), wanted - len(theirs))])
    same = _steps_in_common(ours, P0, theirs)
    recursion = ours if same == len(theirs) else replace(ours, gains=theirs, given_from=same)
    return recursion, len(theirs)


def _steps_in_common(ours: Recursion, P0: Array, theirs: Array) -> int:
    with held():
        try:
            own = ours.gains_only(P0, len(theirs))
        except NumericalError as error:
            own = ours.gains_only(P0, error.step or 0)
    equal = (own == theirs[: len(own)]).all(axis=(1, 2, 3))
    return int(np.logical_and.accumulate(equal).sum())


def schedule(m: LinearModel, L: ArrayLike, K: ArrayLike | None) -> Array:
    """[L, K] at each step, shape (steps, 2, n, p). K is A L by default."""
    L = _each_step("L", L, m)
    K = m.A @ L if K is None else _each_step("K", K, m)
    steps = max(len(L), len(K))
    return np.stack([check.window(L, 0, steps), check.window(K, 0, steps)], axis=1)


def _each_step(name: str, gain: ArrayLike, m: LinearModel) -> Array:
    known = signals(m)
    if m.p == 1 and getattr(gain, "shape", ())[1:] == (m.n,):  # a row for each step
        gain = by_name(name, gain, known.states if m.n > 1 else known.outputs)
    else:
        gain = by_name(name, gain, known.outputs, rows=known.states)
    return check.schedule(name, gain, m.n, m.p)

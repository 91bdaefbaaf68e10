"""States for a transfer matrix, the same with or without Slycot.

Each entry gets its controller canonical form, and these are stacked row by row. Where entries
share a pole, the states that repeat it are projected out.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from .._support.base import Array
from .._support.linalg import observable_basis

Complex = NDArray[np.complexfloating]
Polynomials = Sequence[Sequence[ArrayLike]]  # coefficients, by output and then by input

TOLERANCE = 1e-7  # how far a reduced model may be off, relative to an entry's largest gain
SAME_POLE = 1e-8  # relative distance: a simple root is found to far better than this
CANCELS = 1e-10  # a numerator or a singular value this small, relative to its terms, is zero
MARGINAL = 1e-9  # a pole this near the edge of stability counts as one that does not decay


class System(NamedTuple):
    A: Array
    B: Array
    C: Array

    def dual(self) -> System:
        """The dual system, whose unobservable modes are this one's uncontrollable modes."""
        return System(self.A.T, self.C.T, self.B.T)


class Entry(NamedTuple):
    """num/den + feedthrough, with num/den strictly proper and den monic."""

    num: Array
    den: Array
    feedthrough: float


def realise(num: Polynomials, den: Polynomials, discrete: bool) -> tuple[System, Array]:
    """A realisation of a transfer matrix, and its feedthrough D."""
    p, q = len(num), len(num[0])
    entries = [_entry(num[i][j], den[i][j]) for i in range(p) for j in range(q)]
    D = np.reshape([entry.feedthrough for entry in entries], (p, q))
    forms = [_canonical(entry) for entry in entries]
    stack = forms[0] if p == q == 1 else _stack(forms, p, q)
    origin = 1.0 if discrete else 0.0  # where a slow pole lies
    roots = [np.roots(entry.den) for entry in entries]
    if p == q == 1:  # a factor that cancels is harmless if it decays, and keeps its state
        if all(_decays(pole, origin) for pole in roots[0]):
            return stack, D
        suspects = [
            s for s in _cancellation_candidates(entries, roots, origin) if not _decays(s, origin)
        ]
    else:
        suspects = _cancellation_candidates(entries, roots, origin)
    if not suspects:
        return stack, D

    poles = np.concatenate(roots)
    if not discrete and not poles.any():
        poles = np.array([_crossover(entries, p, q)])
    target = _Target(entries, _test_points(poles, origin), p, q)
    minimal = _minimal(forms, suspects, target, origin)
    for simpler in (stack, _projected(stack)):  # their states are nearer to the canonical ones
        if len(simpler.A) <= len(minimal.A) and target.is_met_by(simpler):
            return simpler, D
    return minimal, D


class _Target:
    """The frequency response that a reduced model must keep, and units that even out its gains."""

    def __init__(self, entries: list[Entry], points: Complex, p: int, q: int) -> None:
        values = np.array([np.polyval(e.num, points) / np.polyval(e.den, points) for e in entries])
        self.points, self.response = points, values.T.reshape(-1, p, q)
        peaks = np.abs(self.response).max(axis=0)
        self.output_units, self.input_units = _channel_scales(peaks)
        self.gains = np.outer(self.output_units, self.input_units)
        self.allowed = TOLERANCE * np.where(peaks > 0, peaks, self.gains)

    def in_own_units(self, system: System) -> System:
        return System(system.A, system.B * self.input_units, self.output_units[:, None] * system.C)

    def is_met_by(self, system: System) -> bool:
        A, B, C = system
        response = C @ np.linalg.solve(self.points[:, None, None] * np.eye(len(A)) - A, B[None])
        return bool(np.all(np.abs(response - self.response) <= self.allowed))


def _minimal(
    forms: list[System], suspects: list[complex], target: _Target, origin: float
) -> System:
    """Drop the unobservable modes at the suspect poles, and then the uncontrollable ones."""
    gains = target.gains.ravel().tolist()
    rate = float(np.abs(target.points).min())  # the frequency scale if all poles are integrators
    balanced = [_balanced(f, g, origin, rate) for f, g in zip(forms, gains, strict=True)]
    system = _stack(balanced, *target.gains.shape)
    for view in (lambda system: system, System.dual):  # each is its own inverse
        for pole in suspects:
            while (smaller := _without(pole, view(system))) is not None:
                if target.is_met_by(target.in_own_units(view(smaller))):
                    system = view(smaller)
                elif _decays(pole, origin):
                    break  # a spare state that decays does no harm
                else:
                    raise ValueError(
                        f"the entries of the transfer matrix nearly share the pole {pole:.6g}, "
                        "and no minimal model matches them all. Pass a control.ss instead"
                    )
    return target.in_own_units(system)


def _decays(pole: complex, origin: float) -> bool:
    return bool((abs(pole) - 1 if origin else pole.real) <= -MARGINAL)


def _entry(num: ArrayLike, den: ArrayLike) -> Entry:
    top, bottom = (np.array(part, float) for part in (num, den))
    top, bottom = top[np.argmax(top != 0) :], bottom[np.argmax(bottom != 0) :]
    if len(top) > len(bottom):
        raise ValueError("the transfer function must be proper: filter its derivative")
    top = np.concatenate([np.zeros(len(bottom) - len(top)), top]) / bottom[0]
    bottom = bottom / bottom[0]
    return Entry((top - top[0] * bottom)[1:], bottom, top[0])


def _canonical(entry: Entry) -> System:
    A = np.eye(len(entry.num), k=-1)
    A[:1] = -entry.den[1:]
    return System(A, np.eye(len(entry.num), 1), entry.num[None])


def _stack(forms: list[System], p: int, q: int) -> System:
    A, B, C = (linalg.block_diag(*parts) for parts in zip(*forms, strict=True))
    return System(A, B @ np.tile(np.eye(q), (p, 1)), np.kron(np.eye(p), np.ones(q)) @ C)


def _projected(system: System) -> System:
    """The projection onto the observable and controllable states. It needs good scaling."""
    for _ in range(2):
        A, B, C = system
        T = observable_basis(A, C)
        if T.shape[1] < len(A):
            system = System(T.T @ A @ T, T.T @ B, C @ T)
        system = system.dual()
    return system


def _cancellation_candidates(
    entries: list[Entry], roots: Sequence[Array | Complex], origin: float
) -> list[complex]:
    """Poles that two entries share or that a numerator cancels, one of each conjugate pair."""
    found = [(pole, i) for i, own in enumerate(roots) for pole in refined_roots(own)]
    suspects = []
    for pole, i in found:
        near = SAME_POLE * abs(pole - origin) + 1e-12 * origin
        terms = np.polyval(np.abs(entries[i].num), abs(pole))
        cancels = abs(np.polyval(entries[i].num, pole)) <= CANCELS * terms
        shared = any(j != i and abs(other - pole) <= near for other, j in found)
        if pole.imag >= 0 and (cancels or shared) and pole not in suspects:
            suspects.append(pole)
    return sorted(suspects, key=abs)  # poles at 0 first, before projections add round-off


def refined_roots(roots: Array | Complex) -> Iterator[complex]:
    """Round-off scatters a multiple root, but leaves the mean of its copies exact."""
    for root in roots:
        nearest = roots[np.argsort(np.abs(roots - root))]
        for k in range(len(roots), 0, -1):
            mean = np.sort_complex(nearest[:k]).mean()
            # A k-fold root scatters by about ε^(1/k). From k = 9 on, its copies must be equal.
            if np.abs(nearest[:k] - mean).max() <= 1e-13 ** (1 / k) * abs(mean) * (k < 9):
                yield complex(mean.real, mean.imag * (abs(mean.imag) > 1e-12 * abs(mean)))
                break


def _crossover(entries: list[Entry], p: int, q: int) -> float:
    """The frequency at which the terms k/sᵐ are most alike: integrators have no pole to set one.

    It fits log k = m·log(frequency) + a unit for the output + a unit for the input.
    """
    terms = [
        (np.r_[m, np.eye(p)[number // q], np.eye(q)[number % q]], np.log(abs(k)))
        for number, entry in enumerate(entries)
        for m, k in enumerate(entry.num, start=1)
        if k
    ]
    if not terms:
        return 1.0
    factors, logs = map(np.array, zip(*terms, strict=True))
    return float(np.exp(np.linalg.lstsq(factors, logs)[0][0]))


def _test_points(poles: NDArray[np.inexact], origin: float) -> Complex:
    """Points beside each pole, so that a match there is a match of the step response."""
    shifted = poles - origin
    size = np.abs(shifted[np.abs(shifted) > 1e-5 * origin])
    size = np.unique(np.exp(np.log(size).round(1))) if size.size else np.ones(1)
    if origin:  # just outside the unit circle
        angles = np.r_[size.clip(max=3), np.linspace(0.1, 3, 9)]
        return np.exp(angles * (0.0317 + 1j))
    return np.kron(size, [0.0317 + 1j, 0.1 + 0.2j]).astype(complex)


def _channel_scales(size: Array) -> tuple[Array, Array]:
    """Units for the outputs and the inputs in which the gains are as alike as they can be."""
    logs = np.ma.log(size)
    rows, columns = np.zeros(len(size)), np.zeros(size.shape[1])
    for _ in range(20):
        rows = np.ma.filled((logs - columns).mean(axis=1), 0)
        columns = np.ma.filled((logs - rows[:, None]).mean(axis=0), 0)
    return np.exp(rows), np.exp(columns)


def _balanced(form: System, gain: float, origin: float, rate: float) -> System:
    """An entry divided by its gain, with states of like size."""
    A, B, C = form
    if not C.any():
        return System(A[:0, :0], B[:0], C[:, :0])
    sizes = np.sort(np.abs(np.linalg.eigvals(A)))[::-1]
    sizes = np.where(sizes > 0, sizes, np.min(sizes[sizes > 0], initial=sizes[0] or rate))
    scale = np.ones(len(A)) if origin else np.cumprod(np.r_[1, sizes[1:]])
    A, C = A * scale[:, None] / scale, C / scale / gain
    split = np.sqrt(np.linalg.norm(C))
    return System(A, B * split, C / split)


def _without(pole: complex, system: System) -> System | None:
    """The system without one unobservable mode at this pole, or None if there is none."""
    A, B, C = system
    if len(A) == 0:
        return None
    rows = np.vstack([A - (pole if pole.imag else pole.real) * np.eye(len(A)), C])
    terms = np.linalg.norm(np.vstack([np.abs(A) + abs(pole) * np.eye(len(A)), C]), axis=1)
    _, values, Vh = np.linalg.svd(rows / np.maximum(terms, 1e-6 * terms.max() + 1e-300)[:, None])
    if values[-1] > CANCELS:
        return None
    mode = np.array([Vh[-1].real, Vh[-1].imag][: 2 if pole.imag else 1])
    T = np.linalg.qr(mode.T, mode="complete").Q[:, len(mode) :]
    return System(T.T @ A @ T, T.T @ B, C @ T)

"""States for a transfer matrix, the same with or without Slycot.

Each entry gets its controller canonical form, and these are stacked row by row. Where entries
share a pole, the states that repeat it are projected out.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from .._support.base import Array
from .._support.linalg import observable_basis

System = tuple[Array, Array, Array]
TOLERANCE = 1e-7  # of an entry's largest gain


def realise(tf: Any) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of a ``control.TransferFunction``."""
    p, q = tf.noutputs, tf.ninputs
    entries = [_entry(tf.num[i][j], tf.den[i][j]) for i in range(p) for j in range(q)]
    D = np.reshape([feedthrough for _, _, feedthrough in entries], (p, q))
    forms = [_canonical(num, den) for num, den, _ in entries]
    stack = _stack(forms, p, q)
    origin = 1.0 if tf.isdtime(strict=True) else 0.0  # where a slow pole lies
    roots: list[Any] = [np.roots(den) for _, den, _ in entries]
    suspects = _suspects([num for num, _, _ in entries], roots, origin)
    if p == q == 1:  # a factor that cancels is harmless if it decays, and keeps its state
        suspects = [s for s in suspects if (abs(s) - 1 if origin else s.real) > -1e-9]
    if not suspects:
        return *stack, D

    points = _test_points(np.concatenate(roots), origin)
    wanted = np.array(
        [np.polyval(num, points) / np.polyval(den, points) for num, den, _ in entries]
    )
    size = np.abs(wanted).max(axis=1).reshape(p, q)
    rows, columns = _channel_scales(size)
    allowed = TOLERANCE * np.where(size > 0, size, np.outer(rows, columns))

    def is_right(system: System) -> bool:
        A, B, C = system
        got = C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None])
        return bool(np.all(np.abs(got - wanted.T.reshape(-1, p, q)) <= allowed))

    gains = np.outer(rows, columns).ravel().tolist()
    A, B, C = _stack([_balanced(f, g, origin) for f, g in zip(forms, gains, strict=True)], p, q)
    for flip in (lambda system: system, _dual):  # drop the unseen states, then the unreached
        for pole in suspects:
            while (smaller := _without(pole, flip((A, B, C)))) is not None:
                a, b, c = flip(smaller)
                if is_right((a, b * columns, rows[:, None] * c)):
                    A, B, C = a, b, c
                elif (abs(pole) - 1 if origin else pole.real) > -1e-9:
                    raise ValueError(
                        f"the entries of the transfer matrix nearly share the pole {pole:.6g}, "
                        "and no minimal model matches them all. Pass a control.ss instead"
                    )
                else:
                    break
    B, C = B * columns, rows[:, None] * C
    for simpler in (stack, _projected(stack)):
        if len(simpler[0]) <= len(A) and is_right(simpler):
            return *simpler, D
    return A, B, C, D


def _entry(num: Any, den: Any) -> tuple[Array, Array, float]:
    """The strictly proper part over a monic denominator, and the feedthrough."""
    num, den = (np.trim_zeros(np.array(part, float), "f") for part in (num, den))
    if len(num) > len(den):
        raise ValueError("the transfer function must be proper: filter its derivative")
    num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
    return (num - num[0] * den)[1:], den, num[0]


def _canonical(num: Array, den: Array) -> System:
    A = np.eye(len(num), k=-1)
    A[:1] = -den[1:]
    return A, np.eye(len(num), 1), num[None]


def _stack(forms: list[System], p: int, q: int) -> System:
    A, B, C = (linalg.block_diag(*parts) for parts in zip(*forms, strict=True))
    return A, B @ np.tile(np.eye(q), (p, 1)), np.kron(np.eye(p), np.ones(q)) @ C


def _dual(system: System) -> System:
    return system[0].T, system[2].T, system[1].T


def _projected(system: System) -> System:
    """The orthogonal projection onto the seen and reached states. Only well-scaled ones survive."""
    for _ in range(2):
        A, B, C = system
        T = observable_basis(A, C)
        system = _dual((T.T @ A @ T, T.T @ B, C @ T) if T.shape[1] < len(A) else system)
    return system


def _suspects(numerators: list[Array], roots: list[Array], origin: float) -> list[complex]:
    """Poles that two entries share or that a numerator cancels, one of each conjugate pair."""
    found = [(pole, i) for i, own in enumerate(roots) for pole in _with_means(own, origin)]
    suspects = []
    for pole, i in found:
        near = 1e-8 * abs(pole - origin) + 1e-12 * origin
        terms = np.polyval(np.abs(numerators[i]), abs(pole))
        cancels = abs(np.polyval(numerators[i], pole)) <= 1e-10 * terms
        shared = any(j != i and abs(other - pole) <= near for other, j in found)
        if pole.imag >= 0 and (cancels or shared) and pole not in suspects:
            suspects.append(pole)
    return sorted(suspects, key=abs)  # delays first, while their zeros are exact


def _with_means(roots: Array, origin: float) -> Iterator[complex]:
    """Round-off scatters a multiple root, but leaves the mean of its copies exact."""
    for root in roots:
        nearest = roots[np.argsort(np.abs(roots - root))]
        for k in range(len(roots), 0, -1):
            mean = np.sort_complex(nearest[:k]).mean()
            if np.abs(nearest[:k] - mean).max() <= 1e-13 ** (1 / k) * abs(mean) * (k < 9):
                yield complex(mean.real, mean.imag * (abs(mean.imag) > 1e-12 * abs(mean)))
                break


def _test_points(poles: Array, origin: float) -> Any:
    """Points beside each pole, so that a match there is a match of the step response."""
    shifted = poles - origin
    size = np.abs(shifted[np.abs(shifted) > 1e-5 * origin])
    size = np.unique(np.exp(np.log(size).round(1))) if size.size else np.ones(1)
    if origin:  # just outside the unit circle
        angles = np.r_[size.clip(max=3), np.linspace(0.1, 3, 9)]
        return np.exp(angles * (0.0317 + 1j))
    return np.outer(size, [0.0317 + 1j, 0.1 + 0.2j]).ravel()


def _channel_scales(size: Array) -> tuple[Array, Array]:
    """Units for the outputs and the inputs in which the gains are as alike as they can be."""
    logs = np.ma.log(size)
    rows, columns = np.zeros(len(size)), np.zeros(size.shape[1])
    for _ in range(20):
        rows = np.ma.filled((logs - columns).mean(axis=1), 0)
        columns = np.ma.filled((logs - rows[:, None]).mean(axis=0), 0)
    return np.exp(rows), np.exp(columns)


def _balanced(form: System, gain: float, origin: float) -> System:
    """An entry divided by its gain, with states of like size."""
    A, B, C = form
    if not C.any():
        return A[:0, :0], B[:0], C[:, :0]
    sizes = np.sort(np.abs(np.linalg.eigvals(A)))[::-1]
    sizes = np.where(sizes > 0, sizes, np.min(sizes[sizes > 0], initial=sizes[0] or 1.0))
    scale = np.ones(len(A)) if origin else np.cumprod(np.r_[1, sizes[1:]])
    A, C = A * scale[:, None] / scale, C / scale / gain
    split = np.sqrt(np.linalg.norm(C))
    return A, B * split, C / split


def _without(pole: complex, system: System) -> System | None:
    """The system less one mode at this pole that no output sees, or None if there is none."""
    A, B, C = system
    if len(A) == 0:
        return None
    rows = np.vstack([A - (pole if pole.imag else pole.real) * np.eye(len(A)), C])
    terms = np.linalg.norm(np.vstack([np.abs(A) + abs(pole) * np.eye(len(A)), C]), axis=1)
    _, values, Vh = np.linalg.svd(rows / np.maximum(terms, 1e-6 * terms.max() + 1e-300)[:, None])
    if values[-1] > 1e-10:
        return None
    mode = np.array([Vh[-1].real, Vh[-1].imag][: 2 if pole.imag else 1])
    T = np.linalg.qr(mode.T, mode="complete").Q[:, len(mode) :]
    return T.T @ A @ T, T.T @ B, C @ T

"""The one recursion behind every filter. With e = y(t) - C x̂(t|t-1), and V inflated from P:

    L = VCᵀ(CVCᵀ + R)⁻¹          x̂(t|t)   = x̂(t|t-1) + L e
    K = (AVCᵀ + S)(CVCᵀ + R)⁻¹   x̂(t+1|t) = A x̂(t|t-1) + K e + B u(t)
    P(t+1) = (A - KC)V(A - KC)ᵀ + (K - J)R(K - J)ᵀ + Q

R and S are the paper's DDᵀ and GDᵀ. J = SR⁻¹ takes the sensor's noise to the part of the process
noise that it reveals, and Q = GGᵀ - JRJᵀ is the rest. The last line is Joseph's form of the
paper's AVAᵀ - K(CVCᵀ + R)Kᵀ + GGᵀ: it holds for any K, and round-off cannot make it indefinite.
"""

import math
from typing import Any

import numpy as np

from .._support.base import Array
from .._support.jit import compiled, inline, inner
from .._support.small import (
    T,
    add,
    copy,
    dot,
    invert,
    is_finite,
    mirror,
    propagate,
    put,
)
from .inflation import inflate


@inline
def gains(V: Array, y: Array, model: Any) -> tuple[Array, Array, float]:
    """L, K, and the share of round-off in them. Of y, only which readings are missing matters."""
    A, C, R, J, floor = model
    S = dot(J, R)
    if missing(y):  # such a sensor reads unrelated noise, so its gains are zero
        C, S, R = T(seen(T(C), y)), seen(S, y), seen(T(seen(R, y)), y)
        for i in range(len(y)):
            R[i, i] += math.isnan(y[i])
    innovation_cov, round_off = propagate(C, V, R)
    inverse = invert(innovation_cov, floor)
    L = dot(T(dot(C, V)), inverse)
    return L, add(dot(A, L), dot(S, inverse), 1.0), round_off


@compiled
def sweep(
    x: Array, P: Array, y: Array, Bu: Array, record: Array, *design: Any
) -> tuple[int, float]:
    """Take x̂(t|t-1), a column, and P(t) along a log, in place.

    Returns the steps that succeeded, and the largest share of round-off in any of them.
    A user's V or gains, where they are not empty, stand in for ours.
    """
    own_V, own_gains, A, C, Q, R, J, M, ceiling, floor, c, fixed_theta, tau = design
    worst = 0.0
    for t in range(len(y)):
        V, theta = P, 0.0
        if not is_lost(P, y[t], C, ceiling):
            if own_V.size:
                V = own_V
            elif c > 0 or fixed_theta > 0:
                V, theta = inflate(P, M, c, fixed_theta, tau)

        if own_gains.size:
            L, K = seen(own_gains[t, 0], y[t]), seen(own_gains[t, 1], y[t])
        else:
            L, K, round_off = gains(V, y[t], (A, C, R, J, floor))
            if round_off > 1e-3:  # V has exploded where C does not look: the gains would be noise
                return t, round_off
            worst = max(worst, round_off)

        e = dot(C, x)
        for i in range(len(e)):
            e[i, 0] = 0.0 if math.isnan(y[t, i]) else y[t, i] - e[i, 0]
        filtered = add(x, dot(L, e), 1.0)
        predicted = add(Bu[t], add(dot(A, x), dot(K, e), 1.0), 1.0)

        F, E = add(A, dot(K, C), -1.0), add(J, seen(K, y[t]), -1.0)
        P_next, round_off = propagate(F, V, add(Q, dot(dot(E, R), T(E)), 1.0))
        if not (is_finite(mirror(P_next)) and is_finite(predicted) and is_finite(filtered)):
            return t, 0.0
        worst = max(worst, round_off)

        at: Any = np.intp(0)
        for field in (filtered, L, K, x, P, V):  # as many as the record has room for
            at = put(record[t], at, field)
        if at < len(record[t]):
            record[t, at] = theta
        copy(predicted, x)
        copy(P_next, P)
    return len(y), worst


@inner
def missing(y: Array) -> int:
    count = 0
    for reading in y:
        count += math.isnan(reading)
    return count


@inner
def seen(X: Array, y: Array) -> Array:
    """X with a column of zeros for each missing reading."""
    out = np.empty((X.shape[0], X.shape[1]))
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            out[i, j] = 0.0 if math.isnan(y[j]) else X[i, j]
    return out


@inline
def is_lost(P: Array, y: Array, C: Array, ceiling: Array) -> bool:
    """Whether a missing reading has become wholly unpredictable.

    Inflation compounds during a gap. From here on it would change no gain, and only drown the
    rest of P in round-off.
    """
    lost = False
    for i in range(len(y)):
        lost |= math.isnan(y[i]) and dot(dot(C, P), T(C))[i, i] > ceiling[i]
    return lost

"""The one recursion behind all three filters, compiled.

The filters differ only in how P becomes V: θ is solved for if c > 0, and given otherwise.
Q, R and S are the paper's GGᵀ, DDᵀ and GDᵀ.
"""

import math
from typing import Any

import numpy as np

from ._base import Array
from ._jit import compiled

System = tuple[Array, Array, Array, Array, Array, float, float, float]  # A C Q R S c θ τ
ROUND_OFF = 2e-15
DIFFUSE = 1e8  # a variance this many times the noise's acts as an infinite one


@compiled
def log_factor(s: float, tau: float) -> float:
    """ln f, where an eigenvalue λ of P becomes λ·f in V and s = θλ."""
    return s if tau == 1 else -math.log1p(-(1 - tau) * s) / (1 - tau)


@compiled
def divergence(eigenvalues: Array, theta: float, tau: float) -> tuple[float, float]:
    """γ(θ) and dγ/dθ.

    With x = ln f, an eigenvalue adds Σ_{k≥2} (1 + τ + … + τ^{k-2}) xᵏ/k! to γ. No term is
    negative, so nothing cancels, as it does in the closed forms for small θ or τ near 0 or 1.
    """
    gamma = slope = 0.0
    for lam in eigenvalues:
        s = theta * max(lam, 0.0)
        x = log_factor(s, tau)
        k, power, weight, g, f = 2, x * x / 2, 1.0, 0.0, 1 + x
        while power * weight > 1e-17 * g:
            g += power * weight
            f += power
            k += 1
            power *= x / k
            weight = 1 + tau * weight
        gamma += g
        slope += lam * s * f / (1 - (1 - tau) * s)
    return gamma, slope


@compiled
def solve_theta(eigenvalues: Array, c: float, tau: float) -> float:
    """The θ with γ(θ) = c, for ascending eigenvalues. Zero if P is zero and any θ would do."""
    largest = eigenvalues[-1]
    if largest < 1e-290:
        return 0.0
    ratios = eigenvalues / largest  # solve for s = θ·λmax, which has no units
    # γ is convex, so Newton's steps from above the root never leave the bracket. Two starts
    # lie above it: one from γ ≥ eˣ - 1 - x, one from γ ≥ Σ(θλ)²/2.
    x = math.log1p(c + math.sqrt(2 * c))
    s = x if tau == 1 else -math.expm1(-(1 - tau) * x) / (1 - tau)
    s = min(s, math.sqrt(2 * c / np.dot(ratios, ratios)))
    for _ in range(100):
        gamma, slope = divergence(ratios, s, tau)
        change = (gamma - c) / slope
        s -= change
        if change < 1e-8 * s * (1 - (1 - tau) * s):  # the next change would be round-off
            break
    return s / largest


@compiled
def inflate(P: Array, c: float, theta: float, tau: float) -> tuple[Array, float]:
    """The least favourable covariance V, and θ. V is infinite on breakdown."""
    if c == 0 and theta == 0:
        return P, 0.0
    eigenvalues, U = np.linalg.eigh(P)
    if c > 0:
        theta = solve_theta(eigenvalues, c, tau)
    if (1 - tau) * theta * eigenvalues[-1] >= 1:
        return np.full_like(P, np.inf), theta
    # Adding V - P to P, rather than rebuilding V, keeps the digits of P's small entries.
    for j, lam in enumerate(eigenvalues):
        extra = lam * math.expm1(log_factor(theta * lam, tau)) if lam > 0 else -lam
        U[:, j] *= math.sqrt(extra)
    return P + dot(U, U.T), theta


@compiled
def is_lost(P: Array, y: Array, system: System) -> bool:
    """Whether a missing reading has become wholly unpredictable.

    Inflation compounds during a gap. From here on it would change no gain, and only drown the
    rest of P in round-off.
    """
    _, C, Q, R = system[:4]
    for i in range(len(y)):
        if math.isnan(y[i]) and apply(C, apply(P, C[i]))[i] > DIFFUSE * R[i, i]:
            return bool(np.trace(P) > DIFFUSE * np.trace(Q))
    return False


@compiled
def propagate(F: Array, V: Array, noise: Array) -> tuple[Array, float]:
    """FVFᵀ + noise, and the largest share of a variance that is round-off.

    Round-off that could rival the noise is added as variance, to keep the sum semidefinite.
    """
    M, share = dot(dot(F, V), F.T) + noise, 0.0
    for i in range(len(F)):
        round_off = 0.0
        for j in range(len(V)):
            round_off += ROUND_OFF * F[i, j] ** 2 * V[j, j]
        if round_off > 1e-6 * noise[i, i]:
            M[i, i] += round_off
            share = max(share, round_off / abs(M[i, i]))
    return M, share


@compiled
def riccati(V: Array, y: Array, system: System) -> tuple[Array, Array, Array]:
    """The gains L and K, and the next P. Of y, only which entries are NaN matters."""
    A, C, Q, R, S = system[:5]
    for i in range(len(y)):
        if math.isnan(y[i]):  # a missing sensor reads unrelated noise, so its gains are zero
            C, R, S = C.copy(), R.copy(), S.copy()
            C[i, :] = R[i, :] = R[:, i] = S[:, i] = 0.0
            R[i, i] = 1.0
    innovation_cov, round_off = propagate(C, V, R)
    if round_off > 1e-3:  # V has exploded where C does not look, and the gains would be noise
        innovation_cov[0, 0] = np.nan
    VCt, inverse = dot(V, C.T), invert(innovation_cov)
    L = dot(VCt, inverse)
    K = dot(dot(A, VCt) + S, inverse)
    # Joseph's form of AVAᵀ - K(CVCᵀ + R)Kᵀ + Q, which errors in K cannot make indefinite.
    P = propagate(A - dot(K, C), V, Q)[0] + dot(dot(K, R) - 2 * S, K.T)
    return L, K, (P + P.T) / 2


@compiled
def step(
    x: Array, P: Array, y: Array, system: System
) -> tuple[bool, Array, Array, Array, Array, float, Array, Array]:
    """From x̂(t|t-1) and P(t): success, x̂(t|t), x̂(t+1|t) less Bu, P(t+1), V, θ, L, K."""
    A, C, _, _, _, c, theta, tau = system
    V, theta = inflate(P, 0.0 if is_lost(P, y, system) else c, theta, tau)
    L, K, P = riccati(V, y, system)
    innovation = y - apply(C, x)
    for i in range(len(y)):
        if math.isnan(y[i]):
            innovation[i] = 0.0
    filtered = x + apply(L, innovation)
    free = apply(A, x) + apply(K, innovation)
    return math.isfinite(P.sum() + free.sum()), filtered, free, P, V, theta, L, K


@compiled
def update(x: Array, P: Array, y: Array, *system: Any) -> tuple[bool, Array, Array, Array]:
    """`step` for an online caller, to whom a tuple passed and each array returned cost time."""
    return step(x, P, y, system)[:4]


@compiled
def sweep(
    x: Array, P: Array, y: Array, Bu: Array, system: System, record: tuple[Array, ...]
) -> tuple[int, Array, Array]:
    """`step` along a log, writing flat rows of ``record``. Returns the steps done, x̂ and P."""
    for t in range(len(y)):
        ok, filtered, free, P_next, V, theta, L, K = step(x, P, y[t], system)
        if not ok:
            return t, x, P
        values = x, filtered, P.ravel(), V.ravel(), np.full(1, theta), L.ravel(), K.ravel()
        for field, value in enumerate(values):
            for i in range(len(value)):
                record[field][t, i] = value[i]
        x, P = free + Bu[t], P_next
    return len(y), x, P


# Below about ten states, a call to BLAS or LAPACK costs more than the arithmetic it does.


@compiled
def dot(X: Array, Y: Array) -> Array:
    """X @ Y."""
    if X.shape[1] > 8:
        return X @ Y
    out = np.empty((X.shape[0], Y.shape[1]))
    for i in range(X.shape[0]):
        for j in range(Y.shape[1]):
            total = 0.0
            for k in range(X.shape[1]):
                total += X[i, k] * Y[k, j]
            out[i, j] = total
    return out


@compiled
def apply(M: Array, x: Array) -> Array:
    """M @ x."""
    out = np.zeros(M.shape[0])
    for i in range(M.shape[0]):
        for k in range(M.shape[1]):
            out[i] += M[i, k] * x[k]
    return out


@compiled
def invert(M: Array) -> Array:
    """Invert a positive definite matrix in place. NaN if round-off has made it singular."""
    for k in range(len(M)):
        pivot = M[k, k] if M[k, k] > 0 else np.nan
        M[k, k] = 1.0
        M[k, :] /= pivot
        for i in range(len(M)):
            if i != k:
                factor, M[i, k] = M[i, k], 0.0
                for j in range(len(M)):
                    M[i, j] -= factor * M[k, j]
    return M

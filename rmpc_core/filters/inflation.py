"""From P to V: the one step in which the three filters differ.

Where P has an eigenvalue λ, the least favourable covariance V has λ·f, with

    f = (1 - (1 - τ)θλ)^(-1/(1 - τ)).

At τ = 0 that is the paper's V = (P⁻¹ - θI)⁻¹, found without an inverse. The risk-sensitive filter
is given θ, and the robust filter solves γ(P, θ) = c for it. With a weight W = MᵀM on the error,
V = (P⁻¹ - θW)⁻¹ and the λ are those of MPMᵀ. An empty M stands for I.
"""

import math
from typing import TypeVar

import numpy as np

from .._support.base import Array
from .._support.jit import inline, inner
from .._support.small import T, add_into, dot, eigen, is_finite, mirror, propagate

Real = TypeVar("Real", float, Array)


@inline
def inflate(P: Array, M: Array, c: float, theta: float, tau: float) -> tuple[Array, float]:
    """From P, return V = (P⁻¹ - θW)⁻¹ and θ. If c > 0, θ is solved for.

    On breakdown V is not finite.
    """
    weighted = propagate(M, P, np.zeros((len(M), len(M))))[0] if M.size else P
    if not is_finite(weighted):
        return weighted, theta
    eigenvalues, Ut = eigen(weighted)
    if c > 0:
        theta = solve_theta(eigenvalues, c, tau)
    # V = P + PZ diag((f - 1)/λ) ZᵀP with Z = MᵀU.
    # Adding a correction to P, rather than rebuilding it, keeps its small entries accurate.
    ZtP = dot(Ut, dot(M, P) if M.size else P)
    for j in range(len(P)):
        s = max(theta * eigenvalues[j], 1e-30)
        scale = math.sqrt(theta * np.expm1(log_factor(s, tau)) / s)
        for i in range(len(P)):
            ZtP[j, i] *= scale
    return mirror(add_into(P, dot(T(ZtP), ZtP))), theta


@inner
def log_factor(s: Real, tau: float) -> Real:
    """ln f, for s = θλ."""
    return s if tau == 1 else -np.log1p(-(1 - tau) * s) / (1 - tau)


@inner
def from_log_factor(x: float, tau: float) -> float:
    """s = θλ, for x = ln f."""
    return x if tau == 1 else -math.expm1(-(1 - tau) * x) / (1 - tau)


@inner
def divergence(eigenvalues: Array, theta: float, tau: float) -> tuple[float, float]:
    """γ(θ) and dγ/dθ.

    With x = ln f, an eigenvalue adds Σ_{k≥2} (1 + τ + … + τ^{k-2}) xᵏ/k! to γ. No term is
    negative, so nothing cancels, as it does in the closed forms for small θ or τ near 0 or 1.
    """
    gamma = slope = 0.0
    for lam in eigenvalues:
        s = theta * max(lam, 0.0)
        x = log_factor(s, tau)
        k, power, weight, g, f = 2.0, x * x / 2, 1.0, 0.0, 1 + x
        while power * weight > 1e-17 * g:
            g += power * weight
            f += power
            k += 1
            power *= x / k
            weight = 1 + tau * weight
        gamma += g
        slope += lam * s * f / (1 - (1 - tau) * s)
    return gamma, slope


@inline
def solve_theta(eigenvalues: Array, c: float, tau: float) -> float:
    """The θ with γ(θ) = c. Zero if P is zero and any θ would do."""
    largest = squares = 0.0
    for lam in eigenvalues:
        largest = max(largest, lam)
    if largest < 1e-290:
        return 0.0
    for lam in eigenvalues:
        squares += (lam / largest) * (lam / largest)
    # Solve for s = θ·λmax, which has no units. γ is convex, so Newton's method converges from any
    # start above the root. γ ≥ eˣ - 1 - x and γ ≥ Σ(θλ)²/2 each give one, and we take the nearer.
    s = min(from_log_factor(math.log1p(c + math.sqrt(2 * c)), tau), math.sqrt(2 * c / squares))
    for _ in range(100):
        gamma, slope = divergence(eigenvalues, s / largest, tau)
        change = (gamma - c) / slope * largest
        s -= change
        if change < 1e-8 * s * (1 - (1 - tau) * s):  # the next change would be round-off
            break
    return s / largest

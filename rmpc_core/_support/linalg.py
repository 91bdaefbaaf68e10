"""The few matrix facts that more than one module needs."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .base import Array


def root(M: Array) -> Array:
    """F with F Fᵀ = M, for semidefinite M, or a stack of them, in any mix of units.

    It is built on the symmetric root, which is unique, so a seed gives the same noise on
    every machine.
    """
    if M.ndim == 2 and np.count_nonzero(M) == np.count_nonzero(M.diagonal()):
        return np.sqrt(M.clip(0))  # a fast path: most plants' noise is diagonal
    std = np.sqrt(np.linalg.diagonal(M).clip(0))[..., None]
    safe = np.where(std > 0, std, 1.0)
    values, U = np.linalg.eigh(M / (safe * safe.mT))
    return std * ((U * np.sqrt(values.clip(0))[..., None, :]) @ U.mT)


def observable_basis(A: Array, C: Array) -> Array:
    """Orthonormal columns that span the observable subspace of (A, C)."""
    norms = np.linalg.norm(C, axis=1, keepdims=True)
    basis = new = linalg.orth((C / np.where(norms > 0, norms, 1.0)).T)
    floor = 1e-13 * np.linalg.norm(A)
    while new.size and basis.shape[1] < len(A):
        new = A.T @ new
        for _ in range(2):  # the second pass removes the first one's round-off
            new = new - basis @ (basis.T @ new)
        U, sizes, _ = np.linalg.svd(new, full_matrices=False)
        new = U[:, sizes > floor]
        basis = np.hstack([basis, new])
    return basis


def visibility(A: Array, C: Array) -> Array:
    """How strongly each state reaches the outputs, which gives it a scale free of its units."""
    A = np.abs(A - np.diag(np.diag(A)))
    A /= max(1.0, float(np.abs(np.linalg.eigvals(A)).max()))
    reach = np.abs(C).max(axis=0)
    for _ in range(len(A)):  # along the strongest path
        before, reach = reach, np.maximum(reach, (reach[:, None] * A).max(axis=0))
        if np.array_equal(before, reach):
            break
    return reach


def unobservable_moduli(A: Array, C: Array) -> Array:
    """Moduli of the unobservable poles. C's rows should be in comparable units."""
    scale = visibility(A, C)
    seen = scale > 0
    apart = np.linalg.eigvals(A[~seen][:, ~seen])
    if seen.any():
        A, C = A[seen][:, seen] * scale[seen, None] / scale[seen], C[:, seen] / scale[seen]
        basis = observable_basis(A, C)
        hidden = np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]
        apart = np.r_[apart, np.linalg.eigvals(hidden.T @ A @ hidden)]
    return np.abs(apart)


def split_noise(Q: Array, S: Array, R: Array) -> tuple[Array, Array]:
    """For noises w and v with covariance [[Q, S], [Sᵀ, R]]: J, and the covariance of w - Jv,
    which is independent of v."""
    if not S.any():
        return S, Q
    std = np.sqrt(np.diag(R))
    std = np.where(std > 0, std, 1.0)
    J = S / std @ np.linalg.pinv(R / np.outer(std, std), hermitian=True) / std
    rest = np.hstack([np.eye(len(Q)), -J]) @ root(np.block([[Q, S], [S.T, R]]))
    return J, rest @ rest.T

"""The few matrix facts that more than one module needs."""

import numpy as np
from scipy import linalg

from ._base import Array
from ._jit import compiled


def root(M: Array) -> Array:
    """F with F Fᵀ = M, for semidefinite M in any mix of units.

    It is built on the symmetric root, which is unique, so a seed gives the same noise on
    every machine.
    """
    std = np.sqrt(np.diag(M).clip(0))
    safe = np.where(std > 0, std, 1.0)
    values, U = np.linalg.eigh(M / np.outer(safe, safe))
    return std[:, None] * ((U * np.sqrt(values.clip(0))) @ U.T)


def observable_basis(A: Array, C: Array) -> Array:
    """Orthonormal columns that span the states which C sees, now or later."""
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


def hidden_poles(A: Array, C: Array) -> Array:
    """Moduli of the poles that no output sees."""
    basis = observable_basis(A, C)
    hidden = np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]
    return np.abs(np.linalg.eigvals(hidden.T @ A @ hidden))


@compiled
def each(M: Array, X: Array) -> Array:
    """M @ x for each row x of X.

    Unlike BLAS it rounds a row the same way in any batch, so that a study's results do not
    depend on how it is split.
    """
    out = np.empty((X.shape[0], M.shape[0]))
    for row in range(X.shape[0]):
        for i in range(M.shape[0]):
            total = 0.0
            for k in range(M.shape[1]):
                total += M[i, k] * X[row, k]
            out[row, i] = total
    return out

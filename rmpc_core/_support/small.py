"""Matrix arithmetic for compiled code, as loops.

Below seven states a call to BLAS costs more than its arithmetic, and Numba compiles a loop
many times faster than an array expression. One loop over ``flat`` also beats two nested ones.
A function whose name ends in ``_into`` overwrites its last argument.
"""

import math

import numpy as np

from .base import Array
from .jit import compiled, inline, inner

ROUND_OFF = 2e-15  # the error of a short sum of products, relative to its terms
BLAS_PAYS = 300  # above this many multiplications, a call to BLAS beats the loop
LAPACK_PAYS = 6  # with this many rows or more, LAPACK beats Jacobi's method


@inner
def dot(X: Array, Y: Array) -> Array:
    """X Y."""
    out = np.empty((X.shape[0], Y.shape[1]))
    if X.size * Y.shape[1] > BLAS_PAYS:
        return np.dot(X, Y, out)
    for i in range(X.shape[0]):
        for j in range(Y.shape[1]):
            total = 0.0
            for k in range(X.shape[1]):
                total += X[i, k] * Y[k, j]
            out[i, j] = total
    return out


@inner
def T(X: Array) -> Array:
    """Xᵀ, as a copy. A view has another type, for which Numba would compile each helper again."""
    out = np.empty((X.shape[1], X.shape[0]))
    for i in range(X.shape[1]):
        for j in range(X.shape[0]):
            out[i, j] = X[j, i]
    return out


@inner
def add_into(X: Array, Y: Array) -> Array:
    """Overwrite Y with X + Y, and return it."""
    for k in range(X.size):
        Y.flat[k] = X.flat[k] + Y.flat[k]
    return Y


@inner
def subtract_into(X: Array, Y: Array) -> Array:
    """Overwrite Y with X - Y, and return it."""
    for k in range(X.size):
        Y.flat[k] = X.flat[k] - Y.flat[k]
    return Y


@inner
def sandwich(F: Array, V: Array) -> Array:
    """FVFᵀ."""
    return dot(dot(F, V), T(F))


@inner
def mirror(X: Array) -> Array:
    """Overwrite X's upper triangle with its lower one, and return X."""
    for i in range(len(X)):
        for j in range(i):
            X[j, i] = X[i, j]
    return X


@inner
def is_finite(X: Array) -> bool:
    for k in range(X.size):  # noqa: SIM110, since Numba cannot compile all()
        if not math.isfinite(X.flat[k]):
            return False
    return True


@inner
def copy_into(X: Array, target: Array) -> None:
    for k in range(X.size):
        target.flat[k] = X.flat[k]


@inner
def write_into(X: Array, start: int, target: Array) -> int:
    """Write X into a flat target from ``start``, if there is room. Returns where it ends."""
    if start + X.size <= len(target):
        for k in range(X.size):
            target[start + k] = X.flat[k]
    return start + X.size


@inner
def cholesky(M: Array) -> Array:
    """A lower triangular S with S Sᵀ = M, for semidefinite M.

    If round-off has made M indefinite, its diagonal is raised by a growing fraction until the
    factorisation succeeds.
    """
    n, share, i = len(M), 0.0, 0
    S = np.empty((n, n))
    while i < n:
        for j in range(n):
            rest = M[i, j] if j < i else M[i, i] * (1 + share)
            for k in range(j if j <= i else 0):
                rest -= S[i, k] * S[j, k]
            if j > i or M[i, i] < 1e-300 or M[j, j] < 1e-300:
                S[i, j] = 0.0
            elif j < i:
                S[i, j] = rest / S[j, j]
            else:
                S[i, i] = math.sqrt(rest) if rest > 1e-16 * M[i, i] else np.nan
        if math.isnan(S[i, i]) and share < 1e-3:
            share, i = 10 * share + ROUND_OFF, 0
        else:
            i += 1
    return S


@inner
def invert(M: Array, floor: float) -> Array:
    """M⁻¹ for a positive definite M. NaN if a pivot is at most ``floor`` times M's own entry."""
    out = T(M)
    for k in range(len(M)):
        pivot = out[k, k] if out[k, k] > floor * M[k, k] else np.nan
        out[k, k] = 1.0
        for j in range(len(M)):
            out[k, j] /= pivot
        for i in range(len(M)):
            if i != k:
                factor, out[i, k] = out[i, k], 0.0
                for j in range(len(M)):
                    out[i, j] -= factor * out[k, j]
    return out


@inner
def eigen(M: Array) -> tuple[Array, Array]:
    """λ, in no order, and Uᵀ, such that a symmetric M = U diag(λ) Uᵀ.

    Jacobi's method: rotate one pair of axes at a time, so that their entry of M becomes zero.
    """
    n = len(M)
    if n >= LAPACK_PAYS:
        eigenvalues, U = np.linalg.eigh(M)
        return eigenvalues, U.T
    D, Ut, eigenvalues = mirror(T(M)), np.zeros((n, n)), np.empty(n)
    for i in range(n):
        Ut[i, i], eigenvalues[i] = 1.0, M[i, i]
    for _ in range(30):  # it usually converges in about five passes
        rotations = 0
        for i in range(n):
            for j in range(i):
                if abs(D[i, j]) > 1e-16 * max(abs(eigenvalues[i]), abs(eigenvalues[j])):
                    rotate(D, Ut, eigenvalues, i, j)
                    rotations += 1
        if not rotations:
            break
    return eigenvalues, Ut


@inline
def rotate(D: Array, Ut: Array, diagonal: Array, i: int, j: int) -> None:
    """Rotate axes i and j so that D[i, j] becomes zero. D's diagonal is stored in ``diagonal``."""
    cot_twice = (diagonal[j] - diagonal[i]) / D[i, j] / 2
    tan = math.copysign(1.0, cot_twice) / (abs(cot_twice) + math.sqrt(1 + cot_twice * cot_twice))
    cos = 1 / math.sqrt(1 + tan * tan)
    sin = tan * cos
    diagonal[i] -= tan * D[i, j]
    diagonal[j] += tan * D[i, j]
    D[i, j] = D[j, i] = 0.0
    for k in range(len(D)):
        Ut[i, k], Ut[j, k] = cos * Ut[i, k] - sin * Ut[j, k], sin * Ut[i, k] + cos * Ut[j, k]
        if k != i and k != j:
            D[i, k], D[j, k] = cos * D[i, k] - sin * D[j, k], sin * D[i, k] + cos * D[j, k]
            D[k, i], D[k, j] = D[i, k], D[j, k]


@inner
def propagate(F: Array, V: Array, noise: Array) -> tuple[Array, float]:
    """FVFᵀ + noise, and the largest share of one of its variances that is round-off.

    Round-off that is not negligible beside the noise is added to the diagonal, which keeps the sum
    semidefinite. If the terms of FVFᵀ cancel, it is computed again from a Cholesky factor of V.
    """
    M, share = add_into(noise, sandwich(F, V)), 0.0
    for i in range(len(F)):
        error = 0.0
        for j in range(len(V)):
            error += ROUND_OFF * F[i, j] * F[i, j] * V[j, j]
        if error > 1e-6 * noise[i, i]:
            M[i, i] += error
        if error > share * abs(M[i, i]):
            share = error / abs(M[i, i])
    if share > 1e-12:
        FS = dot(F, cholesky(V))
        M = add_into(noise, dot(FS, T(FS)))
        for i in range(len(F)):
            M[i, i] *= 1 + ROUND_OFF
    return M, share


@compiled
def add_product(out: Array, M: Array, X: Array) -> None:
    """Add M @ x to each row of ``out``, x being that row of X.

    Unlike BLAS it rounds a row the same way in any batch, so that a study's results do not depend
    on how it is split.
    """
    for row in range(X.shape[0]):
        for i in range(M.shape[0]):
            total = 0.0
            for k in range(M.shape[1]):
                total += M[i, k] * X[row, k]
            out[row, i] += total


@inner
def rows_minus(X: Array, origin: Array) -> Array:
    """A new array that holds each row of X minus ``origin``."""
    out = np.empty((X.shape[0], X.shape[1]))
    for row in range(X.shape[0]):
        for i in range(X.shape[1]):
            out[row, i] = X[row, i] - origin[i]
    return out

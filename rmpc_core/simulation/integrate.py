"""One sample of a continuous plant."""

from collections.abc import Callable

import numpy as np

from .._support.base import Array


def integrate(f: Callable[[float, Array], Array], t: float, x: Array, dt: float) -> Array:
    """x at t + dt, or FloatingPointError if the solution does not get there.

    An explicit method goes first, and hands over to an implicit one if the plant proves stiff.
    Not LSODA: in some versions of SciPy it leaks memory, and in others it fails on threads.
    """
    from scipy.integrate import RK45, Radau

    # Each state's tolerance is in its own units, and no finer than the round-off in its slope.
    slope = f(t, x)
    if np.isnan(slope[0]):
        return slope
    noise = np.abs(f(t, x * (1 + 1e-14 * np.cos(np.arange(len(x))))) - slope)
    atol = 1e-10 * np.abs(x) + 1e-13 * dt * np.abs(slope) + dt * noise
    atol = np.where(atol > 1e-290, atol, np.min(atol[atol > 1e-290], initial=1e-16))
    end = t + dt
    for method, budget in (RK45, 40), (Radau, 300), (RK45, 8000), (Radau, 8000):
        solver = method(f, t, x, end, rtol=1e-8, atol=atol, first_step=(end - t) / 2)
        for _ in range(budget):
            try:
                solver.step()
            except ValueError as error:
                if "infs or NaNs" not in str(error):  # else the user's own
                    raise
                raise FloatingPointError("the Jacobian is not finite") from error
            if solver.status != "running":
                break
        t, x = solver.t, solver.y
        if solver.status == "finished":
            return x
    raise FloatingPointError("the integration stalled")

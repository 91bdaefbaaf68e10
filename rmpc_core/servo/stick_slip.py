"""The servo's integrator, compiled: Taylor series between the switches of the friction.

While each shaft keeps slipping one way or keeps still, the motion is analytic and its series
follows from the equations term by term. The series is also a dense output, so every stop and
breakaway is a root of a polynomial, and the step ends there.

Series are in s = time/h, so that a step spans s from 0 to 1.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from .._support.base import Array
from .._support.jit import compiled, inline, inner

# Columns of a series. Those of the load and the motor are adjacent: SPEED + MOTOR, and so on.
LOAD, MOTOR = 0, 1
ANGLE, SPEED, DRIVE, STRIBECK, TWIST, CURRENT = 0, 2, 4, 6, 8, 9
# A row of parameters is L J_m β_m R K_t ρ k_θ J_ℓ β_ℓ, then α0 α1 α2 of the load and the motor.
ALPHA = 9

MAX_ORDER = 30
MAX_STEPS = 1_000_000  # in a sample; reached only once the state has blown up
BLOWN_UP = 1e12  # V or rad/s
TOLERANCE = 1e-9  # rad/s, of the last terms kept

# A study spends its time here, so the compiler may fuse multiply-adds and reuse reciprocals.
FAST = {"arcp", "contract"}
hot = partial(inner, forceinline=True, fastmath=FAST)


@hot
def mechanical_rate(p: Any) -> float:
    """Roughly the fastest rate of the servo with L = 0, in 1/s."""
    _, J_m, beta_m, R, K_t, rho, k_theta, J_l, beta_l = p[:ALPHA]
    shaft = math.sqrt(k_theta / J_l + k_theta / (rho * rho * J_m))
    return max(shaft, beta_l / J_l, (beta_m + K_t * K_t / R) / J_m)


@hot
def expand(
    z: Array, p: Array, volts: float, h: float, slip_l: float, slip_m: float, slaved: bool
) -> int:
    """Fill z[1:] from the state z[0]; return the order, or 0 if h is too long.

    A slip is the sign of a shaft's speed, 0 if it is stuck. A slaved current is not integrated:
    it follows from the voltage, with the inductive drop of the series that z last held.
    """
    L, J_m, beta_m, R, K_t, rho, k_theta, J_l, beta_l = p[:ALPHA]
    a0_l, a1_l, a2_l, a0_m, a1_m, a2_m = p[ALPHA:]
    push_l, push_m, ratio = abs(slip_l) / J_l, abs(slip_m) / J_m, 1 / rho
    z[0, STRIBECK + LOAD] = a1_l * math.exp(-a2_l * abs(z[0, SPEED + LOAD]))
    z[0, STRIBECK + MOTOR] = a1_m * math.exp(-a2_m * abs(z[0, SPEED + MOTOR]))
    previous = math.inf
    for k in range(MAX_ORDER):
        one = 1.0 if k == 0 else 0.0  # the series of a constant
        w_l, w_m = z[k, SPEED + LOAD], z[k, SPEED + MOTOR]
        emf = one * volts - K_t * w_m
        if slaved:
            z[k, CURRENT] = (emf - L * (k + 1) / h * z[k + 1, CURRENT]) / R
        z[k, DRIVE + LOAD] = drive_l = k_theta * z[k, TWIST]
        z[k, DRIVE + MOTOR] = drive_m = K_t * z[k, CURRENT] - drive_l * ratio

        size = abs(w_l) + abs(w_m) + 0.1 * (abs(drive_l) / J_l + abs(drive_m) / J_m)
        if k > 1 and size + previous < TOLERANCE:
            return k
        previous = size

        integral = h / (k + 1)
        friction_l = slip_l * (one * a0_l + z[k, STRIBECK + LOAD])
        friction_m = slip_m * (one * a0_m + z[k, STRIBECK + MOTOR])
        z[k + 1, SPEED + LOAD] = integral * push_l * (drive_l - beta_l * w_l - friction_l)
        z[k + 1, SPEED + MOTOR] = integral * push_m * (drive_m - beta_m * w_m - friction_m)
        z[k + 1, ANGLE + LOAD] = integral * w_l
        z[k + 1, ANGLE + MOTOR] = integral * w_m
        z[k + 1, TWIST] = integral * (w_m * ratio - w_l)
        if not slaved:
            z[k + 1, CURRENT] = integral / L * (emf - R * z[k, CURRENT])

        # E = α1·exp(-α2|ω|) obeys dE/dt = -α2·sign(ω)·E·dω/dt: a product of two series.
        product_l = product_m = 0.0
        for j in range(1, k + 2):
            product_l += j * z[j, SPEED + LOAD] * z[k + 1 - j, STRIBECK + LOAD]
            product_m += j * z[j, SPEED + MOTOR] * z[k + 1 - j, STRIBECK + MOTOR]
        z[k + 1, STRIBECK + LOAD] = -a2_l * slip_l / (k + 1) * product_l
        z[k + 1, STRIBECK + MOTOR] = -a2_m * slip_m / (k + 1) * product_m
    return 0


@hot
def swing(z: Array, order: int, column: int) -> float:
    """A bound on how far a series moves within the step."""
    total = 0.0
    for k in range(1, order + 1):
        total += abs(z[k, column])
    return total


@hot
def first_crossing(z: Array, order: int, column: int, sign: float, level: float) -> float:
    """The first s at which sign·series falls just below -level, or 1 if it never does.

    Each move is the longest that a bound on the curvature proves safe, so no crossing is missed.
    """
    reach = swing(z, order, column)
    margin = 1e-11 * (1 + level + reach)  # stop just past the switch, so the next mode is clear
    if sign * z[0, column] + level > reach:
        return 1.0
    curvature = 1e-100
    for k in range(2, order + 1):
        curvature += k * (k - 1) * abs(z[k, column])
    s = 0.0
    while s < 1:
        value = slope = 0.0
        for k in range(order, -1, -1):
            slope = slope * s + value
            value = value * s + sign * z[k, column]
        gap = value + level + margin
        if gap < margin / 2:
            return s
        root = math.sqrt(slope * slope + 2 * curvature * gap)
        s += (root + slope) / curvature if slope > 0 else 2 * gap / (root - slope)
    return 1.0


@hot
def slip(speed: float, drive: float, breakaway: float) -> float:
    """Which way a shaft moves: with its speed, else with a drive that beats static friction."""
    if speed != 0:
        return math.copysign(1.0, speed)
    return math.copysign(1.0, drive) if abs(drive) > breakaway or breakaway == 0 else 0.0


@inline
def sample(z: Array, p: Array, volts: float, dt: float) -> bool:
    """Advance the state z[0] by dt. False if it has blown up."""
    L, _, _, R, K_t, rho, k_theta, _, _ = p[:ALPHA]
    breakaway = p[ALPHA] + p[ALPHA + 1], p[ALPHA + 3] + p[ALPHA + 4]
    rate, lag = mechanical_rate(p), L / R
    # A small L would force tiny steps throughout. Take them only while the current settles,
    # after the new voltage and after each switch; from there it is slaved.
    stiffness = lag * max(rate, 1 / dt)
    settling = 0.0 if stiffness < 1e-13 else 24 * lag if stiffness < 2e-3 else math.inf
    left, transient, h = dt, settling, dt
    for _ in range(MAX_STEPS):
        slaved = transient <= 0
        if settling == 0:
            z[0, CURRENT] = (volts - K_t * z[0, SPEED + MOTOR]) / R
        torque = k_theta * z[0, TWIST]
        slips = (
            slip(z[0, SPEED + LOAD], torque, breakaway[LOAD]),
            slip(z[0, SPEED + MOTOR], K_t * z[0, CURRENT] - torque * (1 / rho), breakaway[MOTOR]),
        )
        h = min(h, left, 4 / rate, math.inf if slaved else 4 * lag)
        if slaved:
            z[1:, CURRENT] = 0.0
        order: Any = np.intp(0)  # with a literal 0, Numba would compile `swing` twice
        for _ in range(4 if slaved and settling > 0 else 1):  # each pass is one order better in L
            order = expand(z, p, volts, h, slips[LOAD], slips[MOTOR], slaved)
        for shaft in (LOAD, MOTOR):
            # The series cannot detect a narrow Stribeck peak ahead, so shorten the step near one.
            a1, a2 = p[ALPHA + 3 * shaft + 1], p[ALPHA + 3 * shaft + 2]
            change = a2 * swing(z, order, SPEED + shaft)
            if a1 > 0 and change > 4 and a2 * abs(z[0, SPEED + shaft]) - change < 30:
                order = 0
        if order == 0:
            h /= 2
            if h < 1e-40 * dt:
                return False
            continue

        s = 1.0
        for shaft in (LOAD, MOTOR):
            if slips[shaft] == 0:
                for sign in (-1.0, 1.0):
                    s = min(s, first_crossing(z, order, DRIVE + shaft, sign, breakaway[shaft]))
            elif breakaway[shaft] > 0:
                s = min(s, first_crossing(z, order, SPEED + shaft, slips[shaft], 0.0))
        for k in range(order - 1, -1, -1):  # Horner's rule
            for column in range(z.shape[1]):
                z[k, column] += s * z[k + 1, column]
        for shaft in (LOAD, MOTOR):
            if breakaway[shaft] > 0 and slips[shaft] * z[0, SPEED + shaft] <= 0:
                z[0, SPEED + shaft] = 0.0

        left -= s * h
        if left <= 0:
            return True
        transient = settling if s < 1 else transient - h
        h = dt if transient <= 0 and not slaved else 2 * h
    return False


@partial(compiled, nogil=True, fastmath=FAST)
def advance(x: Array, u: Array, parameters: Array, dt: float, after: Array) -> None:
    """Fill ``after`` with each row's next [θ_ℓ, ω_ℓ, θ_m, ω_m, current]; NaN if it blew up."""
    z = np.zeros((MAX_ORDER + 1, 10))
    columns = ANGLE + LOAD, SPEED + LOAD, ANGLE + MOTOR, SPEED + MOTOR, CURRENT
    for i in range(len(x)):
        p = parameters[i]
        for j in range(5):
            z[0, columns[j]] = x[i, j]
        z[0, TWIST] = x[i, 2] / p[5] - x[i, 0]
        sane = abs(u[i, 0]) + abs(x[i, 1]) + abs(x[i, 3]) < BLOWN_UP and sample(z, p, u[i, 0], dt)
        for j in range(5):
            after[i, j] = z[0, columns[j]] if sane else np.nan

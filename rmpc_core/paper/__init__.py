"""The paper's four experiments, and its claims."""

from .experiments import (
    HORIZONS,
    MSE_STEPS,
    REFERENCE,
    SETTLING_TIMES,
    STEPS,
    TOLERANCE,
    TOLERANCES,
    Interval,
    controllers,
    first_simulation,
    fourth_simulation,
    horizon_runs,
    paired_difference,
    second_simulation,
    steady_theta,
    third_simulation,
)

"""Model predictive control with robust Kalman filtering.

After Zenere and Zorzi, "On the coupling of Model Predictive Control and Robust Kalman
Filtering", arXiv:1804.06746. The submodules `servo`, `paper`, `plots` and `widgets` are
imported by name.
"""

from .controller import Controller, OnlineController
from .errors import BreakdownError, ConvergenceError, InfeasibleError, NumericalError, SolverError
from .estimates import Estimates, Gains
from .filters import Filter, KalmanFilter, OnlineFilter, RiskSensitiveFilter, RobustFilter
from .model import LinearModel
from .mpc import MPC
from .plants import FunctionPlant, LinearPlant, Plant
from .simulation import Run, simulate
from .study import Study, monte_carlo
from .tolerance import Tuning, max_tolerance, tune_tolerance

__version__ = "0.1.0"

__all__ = [
    "MPC",
    "BreakdownError",
    "Controller",
    "ConvergenceError",
    "Estimates",
    "Filter",
    "FunctionPlant",
    "Gains",
    "InfeasibleError",
    "KalmanFilter",
    "LinearModel",
    "LinearPlant",
    "NumericalError",
    "OnlineController",
    "OnlineFilter",
    "Plant",
    "RiskSensitiveFilter",
    "RobustFilter",
    "Run",
    "SolverError",
    "Study",
    "Tuning",
    "max_tolerance",
    "monte_carlo",
    "simulate",
    "tune_tolerance",
]

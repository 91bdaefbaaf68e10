"""Kalman, robust and risk-sensitive filters: one recursion, and several ways from P to V."""

from .designs import KalmanFilter, RiskSensitiveFilter, RobustFilter
from .filter import Filter, precision_gap
from .online import OnlineFilter, SharedGains, hand_over, next_estimate
from .results import Estimates, Gains
from .tuning import Tuning, max_tolerance, tune_tolerance

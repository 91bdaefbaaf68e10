"""Numerical failures. Bad input raises ``ValueError`` or ``TypeError`` instead."""

from ._support.messages import printable


class NumericalError(ArithmeticError):
    """A well-posed request that the numbers do not allow.

    Parameters
    ----------
    message : str
        What failed, and how to avoid it.
    step : int, optional
        The sample at which it happened, kept as ``step``. None outside a time loop.
    """

    def __init__(self, message: str, step: int | None = None) -> None:
        super().__init__(message)
        self.step = step

    def __repr__(self) -> str:
        return printable(super().__repr__())

    def __str__(self) -> str:
        where = "" if self.step is None else f"At step {self.step}: "
        return printable(where + super().__str__())


class BreakdownError(NumericalError):
    """The least favourable covariance is not finite, as when a risk-sensitive θ is too large."""


class ConvergenceError(NumericalError):
    """A covariance recursion grows without bound or has no limit."""


class InfeasibleError(NumericalError):
    """No input satisfies the hard bounds."""


class SolverError(NumericalError):
    """The quadratic program's solution failed its optimality check."""

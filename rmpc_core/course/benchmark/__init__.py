"""Fair comparisons of filters: a contest on six linear plants, and tuning at equal jitter.

`Contest` scores remedies for a wrong model by a formula, which `expected_cost` gives for one loop.
`steady`, `predicted_jitter`, `within_budget`, `trial` and `tune` compare any controllers on the
nonlinear servo, by simulation.
"""

from .contest import REMEDIES, Contest, Remedy
from .cost import STEPS, expected_cost
from .equal_jitter import Trial, predicted_jitter, steady, trial, tune, within_budget
from .plants import MISMATCHES, PLANTS, Baseline, Family

"""Plants, the closed loop, and its runs and studies."""

from .loop import floats_per_step
from .plants import FunctionPlant, LinearPlant, Plant
from .runs import Run, simulate
from .study import Study, monte_carlo

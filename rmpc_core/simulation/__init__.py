"""Plants, the closed loop, and its runs and studies."""

from .batch import FAST, Batch, batch_type
from .functions import FunctionPlant, as_plant, is_control_system
from .loop import floats_per_step
from .plants import LinearPlant, Noise, Plant
from .runs import Run, channel_names, simulate
from .study import Study, monte_carlo
from .worst_case import WorstCasePlant

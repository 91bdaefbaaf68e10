"""The nominal model that filters and controllers are designed on."""

from .conversion import is_control_system, sampled, sampling_time, state_space
from .identification import Identification, identify
from .linear import LinearModel, check_model, noise_cov, signals, sizes

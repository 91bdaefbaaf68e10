"""The receding-horizon law."""

from .batch import control_rows
from .design import MPC

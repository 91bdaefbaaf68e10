"""The receding-horizon law."""

from .design import MPC, control_rows

"""What the notebooks share: plots, panels, tables and self-checks."""

from .exercises import check, grade
from .lessons import comparison_panel, jitter, table, verdicts

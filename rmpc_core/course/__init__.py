"""What the notebooks share: plots, panels, tables and self-checks."""

from .lessons import check, comparison_panel, table, verdicts

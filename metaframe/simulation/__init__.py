"""Many fits at once: of simulated data sets, or of the groups in a table."""

from metaframe.simulation.grouped import fit_by
from metaframe.simulation.replicates import simulate

__all__ = ["fit_by", "simulate"]

"""These are simulation models whose exact means are known, for trying out procedures."""

from bayesrs.problems._clinic import clinic
from bayesrs.problems._flow_line import flow_line
from bayesrs.problems._inventory import inventory, inventory_grid
from bayesrs.problems._problem import Problem

__all__ = ["Problem", "clinic", "flow_line", "inventory", "inventory_grid"]

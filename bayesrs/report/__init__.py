"""A page for the person who decides. Importing it gives results their `report` method."""

from bayesrs.report import page

__all__ = ["page"]

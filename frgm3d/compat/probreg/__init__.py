"""probreg's CPD interface."""

from . import cpd, transformation

__all__ = ["cpd", "transformation"]

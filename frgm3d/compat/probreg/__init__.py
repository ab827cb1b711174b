"""probreg's interface."""

from . import bcpd, callbacks, cpd, filterreg, gmmtree, transformation

__all__ = ["bcpd", "callbacks", "cpd", "filterreg", "gmmtree", "transformation"]

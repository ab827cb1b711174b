"""Stand-ins for pycpd and probreg, with FRGM doing the work. docs/migration.md says what each argument does here."""

from . import probreg, pycpd

__all__ = ["probreg", "pycpd"]

"""Pickles from version 0.2 name this module."""

from .._scans.links import Link

__all__ = ["Link"]

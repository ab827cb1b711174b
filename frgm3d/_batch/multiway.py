"""Pickles from version 0.2 name this module."""

from .._scans.alignment import Alignment

__all__ = ["Alignment"]

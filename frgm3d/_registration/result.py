"""Pickles from version 0.1 name this module."""

from .._result.result import Result

__all__ = ["Result"]

"""Pickles from version 0.1 name this module."""

from .._result.evaluation import Evaluation

__all__ = ["Evaluation"]

"""probreg's `bcpd` module: a similarity after a displacement of each point."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._registration.progress import Step
from ..._transforms.linear import move, scale_of
from .cpd import NonRigidCPD
from .transformation import CombinedTransformation

__all__ = ["CombinedBCPD", "registration_bcpd"]


class CombinedBCPD(NonRigidCPD):
    def __init__(self, source: Any = None, lmd: float = 2.0, k: float = 1e20, gamma: float = 1.0) -> None:
        super().__init__(source, lmd=lmd)

    def registration(self, target: Any, w: float = 0.0, maxiter: int = 50, tol: float = 0.001) -> Any:
        """Returns the transformation alone, as probreg does."""
        return super().registration(target, maxiter=maxiter).transformation

    def _transformation(self, found: Step, source: Array) -> CombinedTransformation:
        pose = found.transformation
        scale, offsets = float(scale_of(pose)), move(np.linalg.inv(pose), found.apply(source)) - source
        combined = CombinedTransformation(pose[:-1, :-1] / scale, pose[:-1, -1].copy(), scale, offsets)
        combined._found = found, source
        return combined


def registration_bcpd(
    source: Any,
    target: Any,
    w: float = 0.0,
    maxiter: int = 50,
    tol: float = 0.001,
    callbacks: Iterable[Callable[[Any], object]] = (),
    **kwargs: Any,
) -> CombinedTransformation:
    method = CombinedBCPD(source, **kwargs)
    method.set_callbacks(callbacks)
    return method.registration(target, maxiter=maxiter)

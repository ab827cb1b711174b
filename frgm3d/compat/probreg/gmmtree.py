"""probreg's `gmmtree` module. Its tree's settings are accepted, and have no effect."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .cpd import RigidCPD

__all__ = ["GMMTree", "MstepResult", "registration_gmmtree"]


class MstepResult(NamedTuple):
    transformation: Any
    q: float  # the mean squared distance from the moved source to the target


class GMMTree(RigidCPD):
    def __init__(
        self,
        source: Any = None,
        tree_level: int = 2,
        lambda_c: float = 0.01,
        lambda_s: float = 0.001,
        tf_init_params: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(source, update_scale=False, tf_init_params=tf_init_params)
        self._start = self._start and self._start.inverse()  # this method's start runs from the target to the source

    def registration(self, target: Any, maxiter: int = 20, tol: float = 1e-4) -> MstepResult:  # type: ignore[override]
        found = super().registration(target)
        return MstepResult(found.transformation, found.q)


def registration_gmmtree(
    source: Any,
    target: Any,
    maxiter: int = 20,
    tol: float = 1e-4,
    callbacks: Iterable[Callable[[Any], object]] = (),
    **kwargs: Any,
) -> MstepResult:
    """Returns (transformation, q), for a rigid map."""
    method = GMMTree(source, **kwargs)
    method.set_callbacks(callbacks)
    return method.registration(target)

"""probreg's `filterreg` module. Its filter's settings are accepted, and have no effect."""

from collections.abc import Callable, Iterable
from typing import Any

from .cpd import MstepResult, RigidCPD

__all__ = ["MstepResult", "RigidFilterReg", "registration_filterreg"]


class RigidFilterReg(RigidCPD):
    def __init__(
        self,
        source: Any = None,
        target_normals: Any = None,
        sigma2: float | None = None,
        update_sigma2: bool = False,
        tf_init_params: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(source, update_scale=False, tf_init_params=tf_init_params)

    def set_target_normals(self, target_normals: Any) -> None:
        """Normals are measured from the points."""

    def registration(  # type: ignore[override]
        self,
        target: Any,
        w: float = 0.0,
        objective_type: str = "pt2pt",
        maxiter: int = 50,
        tol: float = 0.001,
        min_sigma2: float = 1e-4,
        feature_fn: Callable[..., Any] | None = None,
    ) -> MstepResult:
        return super().registration(target, maxiter=maxiter)


def registration_filterreg(
    source: Any,
    target: Any,
    target_normals: Any = None,
    sigma2: float | None = None,
    update_sigma2: bool = False,
    w: float = 0,
    objective_type: str = "pt2pt",
    maxiter: int = 50,
    tol: float = 0.001,
    min_sigma2: float = 1e-4,
    feature_fn: Callable[..., Any] | None = None,
    callbacks: Iterable[Callable[[Any], object]] = (),
    **kwargs: Any,
) -> MstepResult:
    """Returns (transformation, sigma2, q), for a rigid map."""
    method = RigidFilterReg(source, **kwargs)
    method.set_callbacks(callbacks)
    return method.registration(target, maxiter=maxiter)

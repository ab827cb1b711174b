"""pycpd's interface. `X` is the target, `Y` the source, and points are rows: TY = s · Y @ R + t."""

from .affine_registration import AffineRegistration
from .constrained_deformable_registration import ConstrainedDeformableRegistration
from .deformable_registration import DeformableRegistration
from .rigid_registration import RigidRegistration
from .utility import gaussian_kernel

__all__ = [
    "AffineRegistration",
    "ConstrainedDeformableRegistration",
    "DeformableRegistration",
    "RigidRegistration",
    "gaussian_kernel",
]

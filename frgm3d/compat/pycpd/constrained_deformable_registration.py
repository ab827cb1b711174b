"""pycpd's deformation with pinned points."""

from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._io import checks
from .. import _running
from .deformable_registration import DeformableRegistration


class ConstrainedDeformableRegistration(DeformableRegistration):
    """With the rows `source_id` of Y pinned to the rows `target_id` of X."""

    def __init__(
        self, e_alpha: float | None = None, source_id: Any = None, target_id: Any = None, *args: Any, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        if np.ndim(source_id) != 1 or np.ndim(target_id) != 1:
            raise InputError("source_id and target_id: must be one-dimensional arrays of indices")
        self.e_alpha = 1e-8 if e_alpha is None else checks.as_positive(e_alpha, "e_alpha")
        self.source_id, self.target_id = source_id, target_id
        self._pinned, self._landmarks = _running.pinned_rows(source_id, target_id, self.Y, self.X)

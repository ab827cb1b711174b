"""SciPy's parts, each imported on first use: importing them all takes longer than registering two scans."""

import importlib
import importlib.util
import threading
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from .threads import hold_new_blas

_importing = threading.RLock()  # SciPy's modules import each other, and two threads could meet half-made ones


class _Late:
    """Stands for a function or a class."""

    def __init__(self, module: str, name: str, load: Callable[[str], Any] = importlib.import_module) -> None:
        self._find, self._found = lambda: getattr(load(f"scipy.{module}"), name), None

    def _real(self) -> Any:
        if self._found is None:
            with _importing:
                found = self._find()
                hold_new_blas()
            self._found = found
        return self._found

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._real()(*args, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real(), name)


def _assignment_alone(package: str) -> Any:
    """The solver's own extension, which needs none of the rest of `scipy.optimize`; or the package, should it move."""
    try:
        import scipy

        spec: Any = PathFinder.find_spec(f"{package}._lsap", [str(Path(scipy.__file__).with_name("optimize"))])
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        if hasattr(module, "linear_sum_assignment"):
            return module
    except (AttributeError, ImportError):
        pass
    return importlib.import_module(package)


linear_sum_assignment = _Late("optimize", "linear_sum_assignment", _assignment_alone)
lapack = _Late("linalg", "lapack")
solve = _Late("linalg", "solve")
solve_triangular = _Late("linalg", "solve_triangular")
solveh_banded = _Late("linalg", "solveh_banded")
csr_array = _Late("sparse", "csr_array")
diags_array = _Late("sparse", "diags_array")
eye_array = _Late("sparse", "eye_array")
laplacian = _Late("sparse.csgraph", "laplacian")
min_weight_full_bipartite_matching = _Late("sparse.csgraph", "min_weight_full_bipartite_matching")
reverse_cuthill_mckee = _Late("sparse.csgraph", "reverse_cuthill_mckee")
eigsh = _Late("sparse.linalg", "eigsh")
Delaunay = _Late("spatial", "Delaunay")
cdist = _Late("spatial.distance", "cdist")
pdist = _Late("spatial.distance", "pdist")
Rotation = _Late("spatial.transform", "Rotation")
expm = _Late("linalg", "expm")
spsolve = _Late("sparse.linalg", "spsolve")

"""Late imports of the libraries that are slow to load or need system packages."""

from typing import Any

DEBIAN_PACKAGES = "libusb-1.0-0 libgl1 libegl1 libx11-6 libudev1 libidn2-0 libgomp1"


def pye57() -> Any:
    try:
        import pye57
    except ModuleNotFoundError:
        raise ImportError("E57 files need pye57, which is in the extra 'e57': pip install pye57") from None
    return pye57


def open3d() -> Any:
    """The `open3d` module, or an ImportError that says what to install."""
    try:
        import open3d
    except ModuleNotFoundError:
        raise
    except (ImportError, OSError) as error:
        raise ImportError(
            f"Open3D is installed but cannot load a system library ({error}). "
            f"On Debian or Ubuntu, run: sudo apt-get install {DEBIAN_PACKAGES}"
        ) from error
    return open3d

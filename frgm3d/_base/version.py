"""The package's version. A test compares it with pyproject.toml."""

__version__ = "0.4.0"

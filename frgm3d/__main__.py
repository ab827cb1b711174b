"""`python -m frgm3d` runs the command line."""

from ._cli import main

main()

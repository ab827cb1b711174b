"""Made-up places, sensors and problems with known answers: what the odds are fitted on, and what tests draw from."""

from . import problems

# Each family of problems, and how many of it the odds are fitted on.
FAMILIES = {
    "two_sensors": (problems.two_sensors, 400),
    "two_fragments": (problems.two_fragments, 260),
    "two_sides": (problems.two_sides, 80),
    "smooth_scans": (problems.smooth_scans, 120),
    "near_misses": (problems.near_misses, 50),
    "pipes": (problems.pipes, 30),
    "cluttered_table": (problems.cluttered_table, 100),
    "gentle_bends": (problems.gentle_bends, 90),
    "bodies": (problems.bodies, 50),
    "moving_bodies": (problems.moving_bodies, 60),
    "bare_points": (problems.bare_points, 160),
    "cells": (problems.cells, 90),
}

"""Made-up places, sensors and problems with known answers: what the odds are fitted on, and what tests draw from."""

from . import problems

# Each family of problems, and how many of it the odds are fitted on.
FAMILIES = {
    "two_sensors": (problems.two_sensors, 700),
    "two_fragments": (problems.two_fragments, 300),
    "two_sides": (problems.two_sides, 150),
}

"""Whether a smooth bend is the whole story. Where it is not, geodesics and rims know better how to slide."""

from ..candidate import Evidence

GENTLE_STRAIN = 0.065  # RMS stretch of a gentle bend, at most
GENTLE_STRANDED = 0.08  # and the share that it may leave behind
GENTLE_CONFLICT = 0.02  # and the share that it may leave hovering, as at another person's eyes and lips
HALFWAY_CONFLICT = 0.045  # the same before the finest bends have had their turn
WHOLE = 0.8  # share of either shape that lies on the other, from which their rims and geodesics can be compared
SAME_COLOR = 0.5  # squared correlation from which two patterns of colour are one


def is_gentle(evidence: Evidence) -> bool:
    if evidence.same_color > SAME_COLOR:
        return True
    has_other_details = evidence.mutual > WHOLE and evidence.conflict > GENTLE_CONFLICT
    return evidence.strain < GENTLE_STRAIN and evidence.stranded < GENTLE_STRANDED and not has_other_details


def may_be_gentle(evidence: Evidence) -> bool:
    """The same halfway up the ladder, where finer bends may still explain some of what hovers."""
    has_other_details = evidence.mutual + evidence.conflict > WHOLE and evidence.conflict > HALFWAY_CONFLICT
    return evidence.same_color > SAME_COLOR or not has_other_details


def gives_way(evidence: Evidence) -> bool:
    """Whether a reliable match by geodesics is to be preferred."""
    return evidence.kind == "bend" and not is_gentle(evidence) and evidence.mutual > WHOLE

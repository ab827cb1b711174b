"""When a round is worth its cost, given the verdict so far."""

from .judge.gentleness import AT_NOISE, GENTLE_STRAIN, HALFWAY_CONFLICT, SLIGHT_STRAIN, WHOLE, gives_way
from .judge.odds import PARTIAL, RELIABLE
from .judge.verdict import Verdict

WIDE = 0.5  # overlap from which a fit at one scale is no accident
LOOSE = 0.003  # firmness under which a handful of points hold a pose
FORCED = 0.12  # radii of bend from which a start may have been in the wrong pose


def may_slide(verdict: Verdict) -> bool:
    """Along a tunnel many places fit well, and the first one found may have no rival yet."""
    best = verdict.best
    if best.is_start or best.evidence.kind != "surfaces":
        return False
    return any(len(surface.slides.motions) for surface in best.view.problem.surfaces_for(best.candidate.pose))


def is_loosely_held(verdict: Verdict) -> bool:
    best = verdict.best
    is_loose = best.evidence.kind == "surfaces" and best.evidence.firmness < LOOSE
    return is_loose and best.candidate.is_white and verdict.fits and not verdict.is_settled


def may_have_other_places(verdict: Verdict) -> bool:
    """One stub of a pipe fits another, and the pose that shares more may not have been proposed yet."""
    return not verdict.is_settled or (verdict.best.evidence.overlap < WHOLE and may_slide(verdict))


def may_have_other_sizes(verdict: Verdict) -> bool:
    """The corner of a box fits the corner of a room, at some scale. Only a wide overlap rules out the other scales."""
    return not verdict.is_settled or (not verdict.best.is_start and verdict.best.evidence.overlap < WIDE)


def has_no_fit(verdict: Verdict) -> bool:
    return verdict.fit_chance < RELIABLE


def is_not_exact(verdict: Verdict) -> bool:
    return not verdict.best.candidate.exact


def is_unreliable(verdict: Verdict) -> bool:
    return not verdict.is_reliable and not verdict.is_settled


def may_have_a_gentler_bend(verdict: Verdict) -> bool:
    """From a wrong pose, a shape can be forced onto its partner."""
    evidence = verdict.best.evidence
    is_strained_start = verdict.best.is_start and evidence.strain > GENTLE_STRAIN
    return is_unreliable(verdict) or (is_strained_start and (evidence.kind == "warp" or not verdict.is_settled))


def may_have_moved_limbs(verdict: Verdict) -> bool:
    evidence = verdict.best.evidence
    return is_unreliable(verdict) or (evidence.conflict > HALFWAY_CONFLICT and evidence.strain > SLIGHT_STRAIN)


def may_be_forced(verdict: Verdict) -> bool:
    """The same for bare points."""
    return not verdict.is_settled or (verdict.best.is_start and verdict.best.evidence.strain > FORCED)


def needs_a_graph(verdict: Verdict) -> bool:
    return is_unreliable(verdict) or gives_way(verdict.best.evidence)


def may_have_other_limbs(verdict: Verdict) -> bool:
    """A first match of two bodies is looked at again unless it is beyond doubt. A gentle bend has no such choices."""
    if verdict.best.evidence.kind == "warp" and not _is_part(verdict):
        return not verdict.is_settled
    return needs_a_graph(verdict)


def may_be_a_part_of_any_size(verdict: Verdict) -> bool:
    """A wide overlap that fits at the sensors' noise has settled the size, whatever else is in doubt."""
    evidence = verdict.best.evidence
    is_at_noise = evidence.kind == "bend" and evidence.excess < AT_NOISE and evidence.overlap > WIDE
    return is_unreliable(verdict) and not is_at_noise


def may_lie_elsewhere(verdict: Verdict) -> bool:
    """Half a body also fits the other half, from behind. Only the better place shows that this one is wrong."""
    return _is_part(verdict) and not verdict.is_settled


def _is_part(verdict: Verdict) -> bool:
    return verdict.best.evidence.kind == "warp" and verdict.best.evidence.overlap < PARTIAL

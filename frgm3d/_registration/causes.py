"""Why a search may have failed: short searches with a mirror, a free scale or no lock, which the caller ruled out."""

from dataclasses import replace

from .._measures.doubts import Doubt, doubt, doubt_on_units
from .._transforms.linear import scale_of
from . import variants
from .judge import points
from .judge.calibration import RELIABLE, Standing, chances_of
from .judge.ranking import CLEAR, Entry
from .judge.verdict import SETTLED, Verdict
from .pool import SUSPECT_STRAIN
from .problem import Problem
from .search import searched
from .stages import graphs
from .variants import Variant

UNEQUAL = 4.0  # ratio of the widths from which another unit is likely enough to be searched for at length
HOPELESS = 0.05  # and the chance of a fit in one unit, under which it is
PROMISING = 4.0  # score after coarse ICP, under which a pose will not be sure enough to be named as a cause
OTHER_SIZE = 1.03  # scale from which a similarity is not a rigid pose


def compared_with_mirror_image(problem: Problem, verdict: Verdict) -> Verdict:
    """A deformation can press a right bone onto a left one, so only the comparison shows the fault."""
    best, advantage = verdict.best, 0.0
    if problem.settings.allow_mirror or not problem.settings.search or not verdict.fits:
        return verdict
    if graphs.is_on_graph(best):
        advantage = graphs.mirror_advantage(problem, best)
    elif _is_small_point_set(best) and best.evidence.strain > SUSPECT_STRAIN and not variants.is_flat(problem):
        other = _first_stage(variants.mirrored(Variant(replace(problem, init=None, init_warp=None))))
        advantage = other.best.evidence.score - best.evidence.score if other.is_settled else 0.0
    if advantage < CLEAR:
        return verdict
    chance = chances_of(best.evidence, Standing(lead=-advantage))["rival"]
    return replace(verdict, chances=verdict.chances | {"mirrored": chance})


def _is_small_point_set(entry: Entry) -> bool:
    return entry.judge is points.point_set_evidence and not points.has_many_points(entry.variant.problem)


def diagnosed_doubts(problem: Problem, verdict: Verdict) -> tuple[Doubt, ...]:
    """The verdict's doubts, and what a search that the caller did not allow says of their cause."""
    if "mirrored" in verdict.chances:
        return verdict.doubts
    least_score = PROMISING if verdict.best.is_surface_pose else problem.least_score
    free = Variant(replace(problem, init=None, init_warp=None, lock=None, least_score=least_score))
    if problem.lock is not None and not verdict.fits and _first_stage(free).is_reliable:
        return doubt("locked"), *verdict.doubts
    if problem.model == "rigid" and (factor := _other_unit(free, verdict)) is not None:
        return doubt_on_units(factor), *verdict.doubts
    may_be_mirrored = (
        not verdict.fits_beyond(SETTLED) and not problem.settings.allow_mirror and not variants.is_flat(problem)
    )
    if may_be_mirrored and _first_stage(variants.mirrored(free)).is_settled:
        return *verdict.doubts, doubt("mirrored")
    return verdict.doubts


def _other_unit(variant: Variant, verdict: Verdict) -> float | None:
    """The factor by which the source has to be scaled to fit, if there is one."""
    is_unequal = max(variant.problem.size_ratio, 1 / variant.problem.size_ratio) > UNEQUAL
    if not is_unequal and verdict.fits_beyond(RELIABLE):
        return None
    resizable = variants.resizable(variant)
    is_likely = is_unequal and verdict.fit_probability < HOPELESS
    resized = searched(resizable.problem).verdict if is_likely else _first_stage(resizable)
    factor = float(scale_of(resized.best.pose)) * resizable.problem.target.unit / resizable.problem.source.unit
    is_found = resized.is_reliable if is_likely else resized.is_settled  # one stage alone has met no rivals
    return factor if is_found and max(factor, 1 / factor) > OTHER_SIZE else None


def _first_stage(variant: Variant) -> Verdict:
    return searched(variant.problem, budget=0).verdict

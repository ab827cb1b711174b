"""The deformation graph's part of a search: its starts from FRGM-G on geodesics, and its scale levels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import finish, variants
from ..candidate import Candidate
from ..fit import Fit
from ..judge.calibration import PARTIAL
from ..judge.graphs import graph_evidence
from ..judge.ranking import Entry
from ..judge.verdict import Verdict
from ..pool import Level, Pool, Search
from ..problem import Problem
from ..propose import articulation, mirrors, placements
from ..propose.placements import Placement
from ..refine import graph_fit
from ..refine.graph_matchers import ONE_UNIT, SurfaceMatcher, manifold_of, view_of_a_whole
from ..variants import Variant

RESIZED = 1.08  # scale that a deformation does not make up for
CLOSE = 1.0  # nats within which a second fit shows that the limbs are not told apart
UNSTRAINED = 0.065  # strain of a graph under which no limb has moved, and its start cannot have been wrong
FORCED = 0.6  # strain from which a fit is no nearer the truth than any other
SAME_SHAPE = 0.16  # strain under which a mirror image is the same shape, and not just a nearer posture
REMATCHES = 3  # at most, in a row
TRIAL_STEPS = 2  # after which most starts that will lose are far behind
# Shares of the other side's area.
SMALLEST_PART, CLEAR_PART, LARGEST_PART = 0.02, 0.6, 0.75
SURPLUS = 0.8  # that is matched, where each side may hold some surface of its own
UNKNOWN_PARTS = (0.5, 0.33, 0.21, 0.14)  # that a part in another unit is tried at

LEVELS = (
    Level(partial(graph_fit.coarse_fit, steps=slice(TRIAL_STEPS)), graph_evidence, keep=6, apart=0.07, within=4.0),
    Level(
        partial(graph_fit.coarse_fit, steps=slice(TRIAL_STEPS, None)), graph_evidence, keep=3, apart=0.07, within=3.0
    ),
    Level(graph_fit.medium_fit, graph_evidence, keep=8, apart=0.07),
)
VIEW_LEVELS = (  # the best are annealed once more: nothing holds a limb's end, so it slides into place slowly
    Level(graph_fit.onto_view, graph_evidence, keep=3, apart=0.04, within=4.0),
    Level(graph_fit.onto_view, graph_evidence, keep=4, apart=0.04),
)


def on_graph(search: Search, starts: list[Candidate], is_start: bool = False, levels: Sequence[Level] = LEVELS) -> None:
    """Fit the graph from each start. Only the best of all fits is worth the finest level."""
    levels = levels if view_of_a_whole(search.problem) is None else VIEW_LEVELS
    found = search.refine(starts, levels, finish.graph_fit, is_start)
    best = search.verdict.best
    if best.candidate in found:
        finest = graph_fit.fine_fit(search.problem, best.candidate)
        # It keeps its rank, since its rivals were scored on a coarser graph.
        finest.evidence = replace(graph_evidence(search.problem, [finest])[0], score=best.evidence.score)
        search.pool.replace(best, finest)


def starts(
    search: Search, placed: list[Placement], is_resized_whole: bool, is_unit_known: bool
) -> Iterator[list[Candidate]]:
    """Batches of starts, each for one guess at how much of either side the other holds, while there is doubt."""
    problem, share = search.problem, area_ratio(search.problem)
    is_part = may_share_a_unit(problem) and SMALLEST_PART < min(share, 1 / share) < LARGEST_PART
    is_clear_part = is_part and min(share, 1 / share) < CLEAR_PART and not is_resized_whole
    is_view = is_clear_part and view_of_a_whole(problem) is not None
    if is_view or (is_clear_part and needs_a_graph(search.verdict)):
        yield articulation.as_part(problem, placed, share)
    if is_view:
        yield from _rematches(search)
    if not (is_view and search.verdict.fits):
        yield from _as_nearly_whole(search, placed, share if is_part and not is_clear_part else None, is_clear_part)

    for unknown in () if is_part or is_unit_known else UNKNOWN_PARTS:
        if _may_be_in_another_unit(search):
            yield [each for way in (unknown, 1 / unknown) for each in articulation.as_part(problem, placed, way)]
    if _is_part_of_a_solid(search):
        best = search.verdict.best
        yield articulation.by_symmetry(problem, best.candidate)
        if search.verdict.best is not best and needs_rematching(search):
            yield from _rematches(search)


def _as_nearly_whole(
    search: Search, placed: list[Placement], share: float | None, is_clear_part: bool
) -> Iterator[list[Candidate]]:
    """As two wholes; then as a large part of that `share`, and from the fits so far; then with some surplus."""
    problem = search.problem
    if needs_a_graph(search.verdict) or (needs_rematching(search) and not is_clear_part):
        yield as_wholes(problem, placed)
    if needs_rematching(search):
        found = [] if share is None else articulation.as_part(problem, placed, share)
        if problem.settings.graph != "euclidean":
            found += articulation.rematched(problem, search.leaders)
        yield found
    if needs_rematching(search) and _needs_geodesics(problem, placed):
        yield articulation.with_surplus(problem, placed, SURPLUS)


def _rematches(search: Search) -> Iterator[list[Candidate]]:
    """A part's geodesics are cut, so each match may find one more limb. Match anew while that gains."""
    for _ in range(REMATCHES):
        best = search.verdict.best
        if not is_on_graph(best) or search.problem.settings.graph == "euclidean":
            return
        yield articulation.rematched(search.problem, search.leaders)
        if search.verdict.best is best:
            return


def as_wholes(problem: Problem, placed: list[Placement]) -> list[Candidate]:
    """Starts for two shapes that hold the same surface: from the poses alone, where those place nearly all of it."""
    return (articulation.as_wholes if _needs_geodesics(problem, placed) else placements.as_starts)(problem, placed)


def mirror_advantage(problem: Problem, best: Entry) -> float:
    """The nats by which the source's mirror image fits better than the graph `best` does; 0 if it is not tried."""
    pose = mirrors.closer_reflection(problem, best.pose)
    if pose is None:
        return 0.0
    other = Search(Pool(problem), variants.mirrored(Variant(problem)))
    mirror = other.variant.back(Fit(np.eye(4))).pose
    found = placements.as_starts(other.problem, [Placement.of(other.problem, pose @ np.linalg.inv(mirror))])
    evidence = other.refine(found, LEVELS, finish.graph_fit)[0].evidence
    return evidence.score - best.evidence.score if evidence.strain < SAME_SHAPE else 0.0


def is_on_graph(entry: Entry) -> bool:
    """Whether the entry was fitted and scored as a deformation graph."""
    return entry.judge is graph_evidence


def needs_a_graph(verdict: Verdict) -> bool:
    """Whether nothing so far explains the data. A start that fits is settled even where it could slide."""
    return not verdict.is_reliable and not verdict.is_settled


def needs_rematching(search: Search) -> bool:
    """A match of two whole bodies is looked at again unless it is beyond doubt, and no other fit comes close."""
    verdict, evidence = search.verdict, search.verdict.best.evidence
    if is_on_graph(verdict.best) and evidence.strain > UNSTRAINED and view_of_a_whole(search.problem) is not None:
        return True  # a view hides the limb that would contradict a wrong match
    if not is_on_graph(verdict.best) or evidence.overlap < PARTIAL:
        return needs_a_graph(verdict)
    fits = [each for each in search.leaders if isinstance(each, graph_fit.Deformed)]
    return not verdict.is_settled or any(each.evidence.score > evidence.score - CLOSE for each in fits[1:2])


def _needs_geodesics(problem: Problem, placed: list[Placement]) -> bool:
    edges = problem.settings.graph
    return edges == "geodesic" or (edges == "auto" and not placed[0].is_nearly_rigid)


def _may_be_in_another_unit(search: Search) -> bool:
    """Two depth views of about one size are in one unit."""
    if not may_share_a_unit(search.problem):
        return not search.verdict.is_reliable
    return not search.verdict.fits and cameras(search.problem) < 2


def _is_part_of_a_solid(search: Search) -> bool:
    """A solid's back may be much like its front, and then a part fits on both."""
    best = search.verdict.best
    if best.variant is not search.variant or not is_on_graph(best):
        return False
    is_closed = any(manifold_of(cloud).openness < articulation.SHEET for cloud in search.problem.clouds)
    return is_closed and best.evidence.overlap < PARTIAL and best.evidence.strain < FORCED


def area_ratio(problem: Problem) -> float:
    """The source's area over the target's, if they share a unit."""
    matcher = SurfaceMatcher.of(problem)
    return (matcher.source.width * problem.source.unit / (matcher.width * problem.target.unit)) ** 2


def may_share_a_unit(problem: Problem) -> bool:
    """Whether the two sizes are near enough for that to be the first guess."""
    return 1 / ONE_UNIT < problem.target.unit / problem.source.unit < ONE_UNIT


def is_resized(problem: Problem, scale: float, by: float = RESIZED) -> bool:
    """Whether a `scale` between the normalised shapes changes the size in the caller's unit."""
    return not 1 / by < scale * problem.target.unit / problem.source.unit < by


def cameras(problem: Problem) -> int:
    """How many of the two sides are scans from one viewpoint."""
    return sum(cloud.camera() is not None for cloud in problem.clouds)

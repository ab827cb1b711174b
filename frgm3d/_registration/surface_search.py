"""The pose between two scans: rounds of growing effort, until one gives an answer beyond doubt."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._geometry.cloud import Cloud
from .._geometry.surface import Surface
from .._threads import spread
from .._transforms.linear import scale_of
from .._types import Array
from .judge.surfaces import doubts_about, grip, tally, tolerance
from .problem import NO_FIT, OFF_LANDMARKS, RIVAL, SLIDES, Fit, Problem, distinct
from .progress import log
from .propose import alternation, hypotheses
from .propose.hypotheses import Effort
from .refine.samples import Probes, refine, snap

QUICK = Effort(candidates=2000, seeds=6)
THOROUGH = Effort(candidates=9000, seeds=120)
RESCALED = Effort(candidates=3000, seeds=12)
STRETCHED = Effort(candidates=3000, seeds=20, stretch=0.12)
DEFORMED = Effort(candidates=1500, seeds=6, stretch=0.08)
ROUGH = 1.3  # times the usual node spacing, for shapes that differ in detail
RESCALINGS = (1.35, 1.8, 2.4, 3.2)  # how much coarser either side is also described; 3.2 finds a tenth of the area
LARGEST_RATIO = 3.3  # of the two sides' own spacings, beyond which the smaller gets fewer nodes, to bound the larger's

SCREEN = 300  # probes that every hypothesis is refined and scored on
FINAL = 1200  # and the finalists
SEMIFINALISTS = 40
FINALISTS = 6
APART = 0.12  # radii between two poses that are different answers
RIVAL_SHARE = 0.8  # of the best score, from which a rival is as good
SETTLED = 0.7  # a score from which the shapes plainly fit, and more search cannot lift an ambiguity
EASY = 0.2  # a score under which a quick round's answer is still checked against a thorough one


def search(problem: Problem) -> Fit:
    if problem.model == "rigid" and problem.source.spacing > 1.3 * problem.target.spacing:
        fit = search(problem.reversed())  # the smaller side moves: more of its probes have partners
        return replace(fit, pose=np.linalg.inv(fit.pose))
    fit = _Search(problem, colored=False).run()
    if fit.doubts and problem.source.colors is not None and problem.target.colors is not None:
        by_color = _Search(problem, colored=True).run()  # only now: light changes between scans, and shape does not
        return fit if by_color.doubts else by_color
    return fit


def rough_poses(problem: Problem) -> Array:
    """Similarities that bring two shapes roughly together though they differ in form, best first."""
    source, target = surfaces(
        problem.source, problem.target, tuple(ROUGH * c.spacing for c in (problem.source, problem.target))
    )
    poses = hypotheses.from_surfaces(source, target, "similarity", DEFORMED)
    if problem.landmarks is not None:
        poses = np.concatenate([problem.landmark_pose()[None], poses])
    if len(poses) < 2:  # too smooth for descriptors
        poses = np.concatenate([poses, alternation.from_many_starts(problem.source, problem.target, "similarity")])
    widths = list(target.spacing * np.geomspace(3, 1.5, 4))
    poses = refine(poses, Probes.of(source, SCREEN), target, "similarity", widths, problem.landmarks)
    scores = tally(poses, source, target, SCREEN, False, slack=5).on.prod(-1) - ~problem.respects_landmarks(poses)
    poses = poses[np.argsort(-scores, kind="stable")]
    return poses[distinct(poses, source.points, 2 * APART, FINALISTS)]


def surfaces(source: Cloud, target: Cloud, spacings: tuple[float, float]) -> tuple[Surface, Surface]:
    def described(job: tuple[Cloud, float]) -> Surface:
        surface = job[0].surface(job[1])
        _ = surface.descriptors
        return surface

    first, second = spread(described, zip((source, target), spacings))
    return first, second


def _common_spacing(source: Cloud, target: Cloud) -> float:
    """One spacing for both, on a ladder from the source's own, so that a template's surface is reused."""
    small, large = sorted((source.spacing, target.spacing))
    wanted = max(small, large / LARGEST_RATIO, *(cloud.finest_spacing for cloud in (source, target)))
    return source.spacing * 1.25 ** round(np.log(wanted / source.spacing) / np.log(1.25))


class _Search:
    def __init__(self, problem: Problem, colored: bool) -> None:
        self.problem, self.colored, self.model = problem, colored, problem.model
        source, target = problem.source, problem.target
        spacings = source.spacing, target.spacing
        if self.model == "rigid":
            spacings = (problem.spacing or _common_spacing(source, target),) * 2
        self.source, self.target = spread(lambda job: job[0].surface(job[1]), zip((source, target), spacings))
        self.finalists = np.zeros((0, source.dim + 1, source.dim + 1))

    def run(self) -> Fit:
        problem, guided = self.problem, None
        if problem.init is not None:
            guided = self._from_init(problem.init)
            if NO_FIT not in guided.doubts:
                return guided
        fit = Fit(np.eye(problem.source.dim + 1), [NO_FIT])
        for count, poses in enumerate(itertools.islice(self._rounds(), problem.rounds)):
            if problem.landmarks is not None and count == 0:
                poses = np.concatenate([problem.landmark_pose()[None], poses])
            if len(poses):
                fit, score = self._verdict(self._screened(poses))
                problem.report("search", fit.pose)
                if score > (EASY if count == 0 else 0) and not fit.doubts:
                    break
                if not fit.doubts and problem.rounds == count + 1:  # no round is left to find its rivals
                    fit = replace(fit, doubts=[NO_FIT])
                if score > SETTLED and fit.doubts[0] in (SLIDES, RIVAL):
                    break
        return guided if guided is not None and fit.doubts else fit

    def _rounds(self) -> Iterator[Array]:
        source, target = self.problem.source, self.problem.target
        model = "rigid" if self.model == "rigid" else "similarity"

        def matched(a: Cloud, b: Cloud, spacings: tuple[float, float], effort: Effort) -> Array:
            return hypotheses.from_surfaces(*surfaces(a, b, spacings), model, replace(effort, colored=self.colored))

        own = self.source.spacing, self.target.spacing
        if self.model == "affine":
            if not self.colored:
                (a, before), (b, after) = spread(Cloud.whitened, (source, target))
                yield np.linalg.inv(after) @ matched(a, b, (a.spacing, b.spacing), QUICK) @ before
            yield matched(source, target, own, STRETCHED)
        else:
            yield matched(source, target, own, QUICK)
        if model == "rigid":
            yield matched(source, target, own, THOROUGH)
        else:
            for ratio in RESCALINGS:  # the side that shows more is described finer, the other coarser
                fine, coarse = ratio**-0.7, ratio**0.3
                pairs = (own[0] * coarse, own[1] * fine), (own[0] * fine, own[1] * coarse)
                yield np.concatenate([matched(source, target, pair, RESCALED) for pair in pairs])
            yield matched(source, target, own, replace(THOROUGH, candidates=6000, seeds=60))
        yield alternation.from_many_starts(source, target, self.model)

    def _tolerance(self, poses: Array) -> float:
        return float(np.median(tolerance(self.source, self.target, scale_of(poses))))

    def _refined(self, poses: Array, count: int | None, widths: list[float]) -> Array:
        probes = Probes.of(self.source, count, self.colored)
        return refine(poses, probes, self.target, self.model, widths, self.problem.landmarks)

    def _scores(self, poses: Array, count: int, slack: float = 1.0) -> Array:
        scores = tally(poses, self.source, self.target, count, self.colored, slack).scores
        return scores - ~self.problem.respects_landmarks(poses)

    def _narrowing(self, poses: Array, first: float, steps: int) -> list[float]:
        last = 3 * self._tolerance(poses)
        return list(np.geomspace(max(first * self.target.spacing, last), last, steps))

    def _screened(self, poses: Array) -> Array:
        """The few that are worth a closer look."""
        steps = 10 if self.model == "affine" else 5
        poses = self._refined(poses, SCREEN, self._narrowing(poses, 0.4 * steps, steps))
        count = SCREEN
        if len(poses) > 3 * FINALISTS:  # a hard pair: on a thin overlap, few probes land and the steps are short
            order = np.argsort(-self._scores(poses, SCREEN, slack=2), kind="stable")
            poses, count = poses[order[:SEMIFINALISTS]], 2 * SCREEN
            poses = self._refined(poses, count, self._narrowing(poses, 1.2, 8))
        scores = self._scores(poses, count)
        order = np.argsort(-scores, kind="stable")
        order = order[scores[order] >= min(0.3 * scores.max(), scores.max())]
        return poses[order][distinct(poses[order], self.source.points, APART * self.problem.source.radius, FINALISTS)]

    def _verdict(self, poses: Array) -> tuple[Fit, float]:
        poses = np.concatenate([self.finalists, self._refined(poses, FINAL, self._narrowing(poses, 0.6, 3))])
        scores = self._scores(poses, FINAL) if len(poses) > 1 else np.ones(1)
        order = np.argsort(-scores, kind="stable")
        order = order[distinct(poses[order], self.source.points, APART * self.problem.source.radius, FINALISTS)]
        self.finalists, scores = poses[order], scores[order]
        level = [self._polished(pose) for pose in self.finalists[scores >= min(RIVAL_SHARE * scores[0], scores[0])]]
        # The very same points tell a symmetric shape's poses apart.
        exact = [pose for pose, snapped in level if snapped]
        fit, score = self._judged((exact or [level[0][0]])[0])
        if len(exact or level) > 1 and not fit.doubts:
            fit = replace(fit, doubts=[RIVAL])
        return fit, score

    def _polished(self, pose: Array) -> tuple[Array, bool]:
        pose = self._refined(pose[None], None, [3 * self._tolerance(pose)] * 3)[0]
        exact = snap(pose, self.problem.source, self.problem.target, self.model)
        return (pose, False) if exact is None else (exact, True)

    def _judged(self, pose: Array) -> tuple[Fit, float]:
        counts = tally(pose[None], self.source, self.target, FINAL, self.colored)
        held = grip(pose, self.source, self.target, self.model, self.colored, self.problem.landmarks)
        doubts = doubts_about(counts.on[0], counts.hovering[0], held)
        if not self.problem.respects_landmarks(pose[None])[0]:
            doubts.append(OFF_LANDMARKS)
        log.debug("overlap %s, hovering %s, grip %.4f", counts.on[0].round(3), counts.hovering[0].round(3), held)
        return Fit(pose, doubts, self._tolerance(pose)), float(counts.scores[0])

    def _from_init(self, init: Array) -> Fit:
        """The caller's pose, refined gently or from afar; the bolder answer has to be clearly better to count."""
        start = init[None]
        tries = [self._refined(start, FINAL, self._narrowing(start, *plan)) for plan in ((0, 3), (2, 8), (8, 20))]
        scores = self._scores(np.concatenate([start, *tries]), FINAL)
        pose, snapped = self._polished(tries[int(np.argmax(scores[1:] * [1.1, 1.05, 1]))][0])
        fit, score = self._judged(pose)
        if not snapped and (score < 0.97 * scores[0] or (SLIDES in fit.doubts and score < 1.03 * scores[0])):
            return self._judged(init)[0]
        return fit

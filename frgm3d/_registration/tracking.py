"""`track`: one template through a sequence. The last answer is only ever a start, so errors do not add up."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace

from .._base.errors import InputError
from .._base.public_types import Model, Rotation, ShapeLike, Translation
from .._result.result import Result
from .fit import Fit
from .inputs import Hints, Input, checked_settings
from .judge.verdict import AMBIGUITIES
from .pipeline import register_inputs
from .problem import Settings


def track(
    template: ShapeLike,
    frames: Iterable[ShapeLike],
    model: Model = "rigid",
    *,
    rotation: Rotation = "free",
    translation: Translation = "free",
    stiffness: float = 1.0,
    seed: int = 0,
) -> Iterator[Result]:
    """Yield, for each frame, the map from `template` onto it. Frames are read one at a time.

    Each frame starts from the last answer that fitted. Where that no longer fits, the frame is searched anew.
    The arguments are those of `register`.
    """
    settings = checked_settings(model, stiffness, seed=seed)
    if isinstance(frames, str | os.PathLike) or not isinstance(frames, Iterable):
        raise InputError("frames: must be a list or a generator of shapes or paths")
    hints = Hints(rotation=rotation, translation=translation)
    return _tracked(Input.of(template, "template", settings.seed), frames, model, settings, hints)


def _tracked(
    template: Input, frames: Iterable[ShapeLike], model: str, settings: Settings, hints: Hints
) -> Iterator[Result]:
    last: Fit | None = None
    for count, shape in enumerate(frames):
        frame = Input.of(shape, f"frame {count}", settings.seed)
        result = None
        if last is not None:
            result = register_inputs(template, frame, model, replace(settings, search=False), replace(hints, init=last))
        if result is None or not _fits(result):
            result = register_inputs(template, frame, model, settings, hints)
        if _fits(result):
            last = Fit(result.transformation.copy(), result._warp)
        yield result
        del shape, frame, result  # before the next frame is read


def _fits(result: Result) -> bool:
    """A symmetric object is not lost for having several poses."""
    return all(doubt.code in AMBIGUITIES for doubt in result.doubts)

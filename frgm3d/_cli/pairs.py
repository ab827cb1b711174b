"""The commands for one pair of shapes."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import frgm3d

from .._base.errors import InputError
from .console import report, warn_if_unreliable
from .options import (
    UNRELIABLE,
    AllowMirror,
    Columns,
    Model,
    ModelOption,
    Overwrite,
    Screenshot,
    Seed,
    Stiffness,
    check_outputs,
    check_views,
    with_columns,
)

DEMO_PICTURE = Path("frgm3d-demo.png")


def register(
    source: Path,
    target: Path,
    model: ModelOption = Model.rigid,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the moved source.")] = None,
    save: Annotated[Path | None, typer.Option(help="Write the result (.npz), for apply and view.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Open the result in the viewer.")] = False,
    live: Annotated[bool, typer.Option("--live", help="Watch the iterations in a window.")] = False,
    screenshot: Screenshot = None,
    init: Annotated[Path | None, typer.Option(help="A pose to refine: a text file of 4 rows of 4 numbers.")] = None,
    source_landmarks: Annotated[Path | None, typer.Option(help="Points on the source.")] = None,
    target_landmarks: Annotated[Path | None, typer.Option(help="Their partners on the target.")] = None,
    stable: Annotated[
        str | None, typer.Option(metavar="FIELD", help="Only source points where this field is not 0 decide the pose.")
    ] = None,
    allow_mirror: AllowMirror = False,
    page: Annotated[Path | None, typer.Option("--report", help="Write a page on the fit (.html).")] = None,
    deviations: Annotated[bool, typer.Option("--deviations", help='Add the field "deviation" to the output.')] = False,
    columns: Columns = None,
    target_columns: Annotated[str | None, typer.Option(metavar="NAMES", help="The target's, if they differ.")] = None,
    stiffness: Stiffness = 1.0,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Find the map that takes SOURCE onto TARGET."""
    from .._io.files import check_output, read_matrix

    if (source_landmarks is None) != (target_landmarks is None):
        raise InputError("--source-landmarks and --target-landmarks go together")
    if deviations and output is None:
        raise InputError("--deviations adds a field to the moved source: name its file with -o")
    check_outputs(
        [output, save, screenshot, page], [source, target, init, source_landmarks, target_landmarks], overwrite
    )
    check_views(screenshot, show or live)
    names = source.name, target.name
    source, target = with_columns(source, columns), with_columns(target, target_columns or columns)
    moving = None if output is None else frgm3d.read(source)
    if output is not None:
        check_output(output, moving, with_fields=deviations)
    with frgm3d.LiveView(source, target) if live else nullcontext() as watch:
        pose = None if init is None else read_matrix(init)
        landmarks = source_landmarks and (source_landmarks, target_landmarks)
        result = frgm3d.register(
            source, target, model.value, init=pose, landmarks=landmarks, stable=stable, allow_mirror=allow_mirror,
            stiffness=stiffness, seed=seed, callback=watch,
        )  # fmt: skip
        if save is not None:
            result.save(save)
        if screenshot is not None:
            result.screenshot(screenshot)
        if output is not None:
            moved = result.apply(moving)
            if deviations:
                moved.fields["deviation"] = result.deviations.astype("f4")
            frgm3d.write(output, moved)
        if page is not None:
            from .._report.registration import write_report

            write_report(page, result, *names)
        report(result, as_json)
        if watch is not None and not show:
            watch.wait()
    if show:
        result.show()
    raise typer.Exit(0 if result.reliable else UNRELIABLE)


def apply(
    result: Path,
    file: Path,
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the moved shape.")],
    columns: Columns = None,
    overwrite: Overwrite = False,
) -> None:
    """Move FILE, a shape or landmarks, by a saved RESULT."""
    from .._io.files import check_output
    from .._io.landmarks import landmark_shape

    check_outputs([output], [result, file], overwrite)
    saved, shape = frgm3d.load_result(result), landmark_shape(with_columns(file, columns))
    frgm3d.write(check_output(output, shape), saved.apply(shape))
    warn_if_unreliable(saved)


def view(result: Path, screenshot: Screenshot = None) -> None:
    """Open a saved RESULT in the viewer; with --screenshot, write a picture instead."""
    check_outputs([screenshot], [result], overwrite=False)
    saved = frgm3d.load_result(result)
    if screenshot is None:
        saved.show()
    else:
        saved.screenshot(screenshot)


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the picture.")] = DEMO_PICTURE,
    show: Annotated[bool, typer.Option("--show", help="Open the result in the viewer.")] = False,
) -> None:
    """Register a bundled pair of scans, print the true error, and write a picture."""
    from .._demo import run_demo

    check_views(output, show)
    print("Registering two partial scans in an unknown pose...", file=sys.stderr)
    result, error, size = run_demo(output)
    report(result, as_json=False)
    print(f"true error: {error:.3f} mm, {error / size:.3%} of the object's size\npicture: {output}")
    if show:
        result.show()

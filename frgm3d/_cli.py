"""The command line. Commands import what they need when they run, so that --help is instant."""

import gc
import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import frgm3d

from ._console import matrix_text, report, say, warn_if_unreliable
from ._errors import DisplayError, InputError

FAILED, UNRELIABLE, INTERRUPTED = 1, 3, 130  # 2 is a mistake in the arguments
SWEEP_AFTER = 200_000  # new objects: at the usual 700, garbage collection takes a fifth of the imports' time
DEMO_PICTURE = Path("frgm3d-demo.png")

app = typer.Typer(
    help="Register point clouds and meshes from any pose.",
    epilog="Exit codes: 0 done, 1 bad input, 2 bad arguments, 3 not reliable.",
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None,
)  # fmt: skip


class Model(StrEnum):
    rigid = "rigid"
    similarity = "similarity"
    affine = "affine"
    nonrigid = "nonrigid"


ModelOption = Annotated[Model, typer.Option(help="The kind of map.")]
Stiffness = Annotated[float, typer.Option(help="For nonrigid: above 1 bends less, below 1 more.")]
Seed = Annotated[int, typer.Option(help="Picks the samples.")]
AllowMirror = Annotated[bool, typer.Option("--allow-mirror", help="Accept a mirror image, if it fits better.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Allow an output to replace an input.")]
Screenshot = Annotated[Path | None, typer.Option(help="Write a picture of before and after (.png).")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"frgm3d {frgm3d.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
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
    stiffness: Stiffness = 1.0,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Find the map that takes SOURCE onto TARGET."""
    from ._io.files import check_output, read_matrix

    if (source_landmarks is None) != (target_landmarks is None):
        raise InputError("--source-landmarks and --target-landmarks go together")
    if deviations and output is None:
        raise InputError("--deviations adds a field to the moved source: name its file with -o")
    _check_outputs(
        [output, save, screenshot, page], [source, target, init, source_landmarks, target_landmarks], overwrite
    )
    _check_views(screenshot, show or live)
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
            from ._report.registration import write_report

            write_report(page, result, source.name, target.name)
        report(result, as_json)
        if watch is not None and not show:
            watch.wait()
    if show:
        result.show()
    raise typer.Exit(0 if result.reliable else UNRELIABLE)


@app.command()
def apply(
    result: Path,
    file: Path,
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the moved shape.")],
    overwrite: Overwrite = False,
) -> None:
    """Move FILE, a shape or landmarks, by a saved RESULT."""
    from ._io.files import check_output
    from ._io.landmarks import landmark_shape

    _check_outputs([output], [result, file], overwrite)
    saved, shape = frgm3d.load_result(result), landmark_shape(file)
    frgm3d.write(check_output(output, shape), saved.apply(shape))
    warn_if_unreliable(saved)


@app.command()
def view(result: Path, screenshot: Screenshot = None) -> None:
    """Open a saved RESULT in the viewer; with --screenshot, write a picture instead."""
    _check_outputs([screenshot], [result], overwrite=False)
    saved = frgm3d.load_result(result)
    if screenshot is None:
        saved.show()
    else:
        saved.screenshot(screenshot)


@app.command()
def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="Where to write the picture.")] = DEMO_PICTURE,
    show: Annotated[bool, typer.Option("--show", help="Open the result in the viewer.")] = False,
) -> None:
    """Register a bundled pair of scans, print the true error, and write a picture."""
    from ._demo import run_demo

    _check_views(output, show)
    print("Registering two partial scans in an unknown pose (the first run compiles, once)...", file=sys.stderr)
    result, error, size = run_demo(output)
    report(result, as_json=False)
    print(f"true error: {error:.3f} mm, {error / size:.3%} of the object's size\npicture: {output}")
    if show:
        result.show()


@app.command()
def batch(
    template: Path,
    targets: list[Path],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for results and summary.csv.")],
    model: ModelOption = Model.rigid,
    landmarks: Annotated[Path | None, typer.Option(help="Points on the template, to carry onto each target.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    allow_mirror: AllowMirror = False,
    stiffness: Stiffness = 1.0,
    seed: Seed = 0,
) -> None:
    """Register TEMPLATE onto each of TARGETS. Run it again to resume."""
    from ._batch.folder import run_batch

    with _executor(scheduler) as executor:
        options = {"model": model.value, "stiffness": stiffness, "seed": seed, "allow_mirror": allow_mirror}
        rows, resumed = run_batch(template, targets, output, landmarks, options, executor)
    errors = [row["error"] for row in rows if row.get("error")]
    unsure = sum(not row["reliable"] for row in rows) - len(errors)
    for error in errors:
        say("error", error)
    counts = f"{len(rows)} targets ({resumed} already done): {len(errors)} failed, {unsure} not reliable."
    print(f"{counts} See {output / 'summary.csv'}")
    raise typer.Exit(FAILED if errors else UNRELIABLE if unsure else 0)


@app.command()
def merge(
    scans: list[Path],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the merged shape.")] = None,
    pose_graph: Annotated[Path | None, typer.Option(help="Write Open3D's pose graph (.json).")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the poses as one JSON object.")] = False,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Bring unordered SCANS into the first one's frame."""
    from ._batch.multiway import write_pose_graph
    from ._io.files import check_output

    _check_outputs([output, pose_graph], list(scans), overwrite)
    if output is not None:
        check_output(output, frgm3d.read(scans[0]))
    alignment = frgm3d.align_scans(scans, seed=seed)
    if output is not None:
        frgm3d.write(output, alignment.merged())
    if pose_graph is not None:
        write_pose_graph(pose_graph, alignment)
    if as_json:
        print(
            json.dumps(
                {"scans": list(map(str, scans)), "poses": [p if p is None else p.tolist() for p in alignment.poses]}
            )
        )
    else:
        for scan, pose in zip(scans, alignment.poses):
            print(f"{scan}: left out" if pose is None else f"{scan}:\n{matrix_text(pose)}")
    raise typer.Exit(UNRELIABLE if any(pose is None for pose in alignment.poses) else 0)


def _check_outputs(outputs: list[Path | None], inputs: list[Path | None], overwrite: bool) -> None:
    from ._io.atomic import check_writable

    wanted = [check_writable(path) for path in outputs if path is not None]
    for k, path in enumerate(wanted):
        if any(path.resolve() == other.resolve() for other in wanted[:k]):
            raise InputError(f"{path}: is named for two outputs")
        if (
            not overwrite
            and path.exists()
            and any(other and other.exists() and path.samefile(other) for other in inputs)
        ):
            raise InputError(f"{path}: is an input; pass --overwrite to replace it")


def _check_views(picture: Path | None, window: bool) -> None:
    if picture is not None:
        from ._viewer.picture import check_picture

        check_picture(picture)
    if window:
        from ._viewer.window import check_display

        check_display()


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(scheduler, timeout=20)
    except ModuleNotFoundError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {scheduler} ({error})") from None
    with client:
        yield client.get_executor()


def main() -> None:
    gc.set_threshold(SWEEP_AFTER)
    warnings.showwarning = lambda message, *_, **__: say("warning", message)
    try:
        app(prog_name="frgm3d")
    except (InputError, DisplayError, ImportError, MemoryError) as error:
        say("error", str(error) or "out of memory")
        sys.exit(FAILED)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # without waiting for the worker threads
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        raise
    finally:
        gc.freeze()  # spares the exit a last sweep over the libraries

"""The materials and pictures that a mesh file names. Written to another folder, it takes them along."""

import re
from pathlib import Path

from .._base.errors import InputError
from .._geometry.shape import Shape
from .atomic import replacing
from .text import lines_of

_MAP = re.compile(r"\s*(?:map_\w+|bump|disp|decal|refl|norm)\s+(.+?)\s*$", re.IGNORECASE)


def bring_along(shape: Shape, folder: Path, suffix: str) -> list[str]:
    """Copies what is not in `folder` yet. Returns what could not be brought; nothing there is replaced."""
    home = shape.metadata.get("folder")
    if home is None or home == folder.resolve() or suffix not in (".obj", ".ply"):
        return []
    names = list(shape.metadata.get("texture_files", [])) if suffix == ".ply" else _materials(shape, home)
    return [f"its file {name!r}" for name in dict.fromkeys(names) if not _copied(home, name, folder)]


def _materials(shape: Shape, home: Path) -> list[str]:
    names: list[str] = []
    for _, line in shape.metadata.get("obj_statements", []):
        if line.startswith("mtllib"):
            whole = line.removeprefix("mtllib").strip()
            names += [whole] if is_inside(home, whole) else whole.split()
    for library in list(names):
        try:
            maps = (
                [found[1] for line in lines_of(home / library) if (found := _MAP.match(line))]
                if is_inside(home, library)
                else []
            )
        except (InputError, OSError):
            maps = []
        for text in maps:  # options may come before the name, and the name may hold spaces
            endings = [str(Path(library).parent / text[space.end() :]) for space in re.finditer(r"^|\s+", text)]
            names.append(next((name for name in endings if is_inside(home, name)), endings[-1]))
    return names


def is_inside(home: Path, name: str) -> bool:
    """A file names only what lies beside or below it: it is not for a mesh to have other files copied."""
    try:
        path = Path(name.replace("\\", "/"))
        return (
            ".." not in path.parts
            and not path.is_absolute()
            and (home / path).resolve().is_relative_to(home)
            and (home / path).is_file()
        )
    except (OSError, ValueError):
        return False


def _copied(home: Path, name: str, folder: Path) -> bool:
    if not is_inside(home, name):
        return Path(name).is_absolute()
    source, copy = (each / name.replace("\\", "/") for each in (home, folder))
    try:
        if copy.exists():
            return copy.read_bytes() == source.read_bytes()
        copy.parent.mkdir(parents=True, exist_ok=True)
        with replacing(copy) as file:
            file.write(source.read_bytes())
    except (InputError, OSError):
        return False
    return True

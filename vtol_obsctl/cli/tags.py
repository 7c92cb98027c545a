"""`vtol-obsctl tags`: a tag map, and sheets that print at true size."""

import argparse
import json
import re
import tempfile
from pathlib import Path

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.landmarks import dump_tags, load_landmarks
from vtol_obsctl.formats.sheets import PAPERS, arrange, sheets_pdf
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.sections.vision_section import FAMILIES, VisionParameters
from vtol_obsctl.vision.layout import floor_layout
from vtol_obsctl.vision.tag_landmarks import tags_of

_MAX_TAGS = 2500  # more than any family has


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="folder for map.csv and sheets.pdf")
    add("--map", type=Path, metavar="FILE", help="print this map's tags, in place of a new floor's")
    add("--grid", metavar="NxM", help="tags along x and along y, about the origin (default 7x5)")
    add("--size", type=float, metavar="M", help="side of a black square (default 0.16; WPILib 0.1651)")
    add("--spacing", type=float, metavar="M", help="from centre to centre (default 0.5)")
    add("--pad", type=float, metavar="M", help="side of the take-off pad of small tags (default 0.4; or 0)")
    add(
        "--family",
        type=str.lower,
        choices=FAMILIES,
        default=VisionParameters.family,
        metavar="NAME",
        help="36h11 (default), 36h10, 25h9, 16h5, aruco_original, or an ArUco dictionary such as 4x4_250",
    )
    add("--paper", type=str.lower, choices=PAPERS, default="a4", help="default a4")


def run(args: argparse.Namespace) -> int:
    if args.size is not None and not 0.005 <= args.size <= 2.0:
        raise InputError(f"--size is in metres, from 0.005 to 2, not {args.size:g}")
    tags = _existing(args) if args.map else _floor(args)
    sheets = arrange(tags, args.family, args.paper)
    files = {"map.csv": dump_tags(tags).encode(), "sheets.pdf": sheets_pdf(sheets, args.family, args.paper)}
    map_path = args.out / "map.csv"
    if args.map and map_path.exists() and map_path.samefile(args.map):
        del files["map.csv"]
    _write(args.out, files)
    print(f"{len(tags)} tags on {len(sheets)} sheets of {args.paper}: {args.out / 'sheets.pdf'}")
    print("Print at actual size, and check the 100 mm bar. In the parameter file:")
    print(f"  landmarks: {{map: {json.dumps(str(map_path.absolute()), ensure_ascii=False)}}}")
    print(f'  vision: {{family: "{args.family}"}}')
    return 0


def _existing(args: argparse.Namespace) -> dict[int, Array]:
    if given := [name for name in ("grid", "spacing", "pad") if getattr(args, name) is not None]:
        raise InputError(f"--{given[0]} lays out a new floor, and cannot go with --map")
    tags = tags_of(load_landmarks(args.map, tag_size=args.size or VisionParameters.tag_size))
    if not tags:
        raise InputError(f"{args.map}: has points, but no square tag to print")
    return tags


def _floor(args: argparse.Namespace) -> dict[int, Array]:
    size = args.size or 0.16
    spacing = 0.5 if args.spacing is None else args.spacing
    pad = 0.4 if args.pad is None else args.pad
    grid = re.fullmatch(r"([1-9]\d{0,3})[xX]([1-9]\d{0,3})", args.grid or "7x5")
    if not grid or int(grid[1]) * int(grid[2]) > _MAX_TAGS:
        raise InputError(f"--grid must be like 7x5, with at most {_MAX_TAGS} tags, not {args.grid}")
    if not 1.25 * size <= spacing <= 100.0:
        raise InputError(f"--spacing must be from {1.25 * size:g} m, for the white margins, to 100 m")
    if not (pad == 0.0 or 0.125 <= pad <= 2.0):
        raise InputError(f"--pad must be 0, or from 0.125 to 2 m, not {pad:g}")
    return tags_of(floor_layout(int(grid[1]), int(grid[2]), size, spacing, pad))


def _write(folder: Path, files: dict[str, bytes]) -> None:
    """A map that is there may describe a floor that is already laid, so nothing is replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    for name, data in files.items():
        if (folder / name).exists() and (folder / name).read_bytes() != data:
            raise InputError(f"{folder / name}: exists and differs; move it, or choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as staging:
        for name, data in files.items():
            (Path(staging) / name).write_bytes(data)
        for name in files:
            (Path(staging) / name).replace(folder / name)

"""Tags as a PDF that prints at true size."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array
from vtol_obsctl.vision.opencv import marker_bitmap
from vtol_obsctl.vision.tag_landmarks import UNIT_CORNERS, tag_frame

PAPERS = {  # m, upright
    "a4": (0.210, 0.297),
    "letter": (0.2159, 0.2794),
    "tabloid": (0.2794, 0.4318),
    "a3": (0.297, 0.420),
    "a2": (0.420, 0.594),
    "a1": (0.594, 0.841),
    "a0": (0.841, 1.189),
}
_INCH = 0.0254
_EDGE = 0.008  # m that a printer may leave blank
_FOOTER = 0.026  # m
_WHITE_CELLS = 0.9  # of margin round a tag; the detector needs about one


@dataclass(frozen=True)
class Sheet:
    """Tags that share a page, each at its place in the map."""

    corners: dict[int, Array]  # by tag, 4 by 2: metres from the page's bottom left
    caption: str


def arrange(tags: Mapping[int, Array], family: str, paper: str) -> list[Sheet]:
    """Neighbours in one plane share a page where they fit, so that a pad is not placed tag by tag."""
    margin = _WHITE_CELLS / len(marker_bitmap(family, max(tags)))
    ids, world = np.array(list(tags)), np.array(list(tags.values()))
    sides = np.linalg.norm(world[:, 0] - world[:, 1], axis=1)
    borders = np.maximum(margin * sides, _EDGE)
    widest = int(sides.argmax())
    needed = sides[widest] + 2.0 * borders[widest]
    width, height = PAPERS[paper]
    if needed > width:
        larger = [name for name, size in PAPERS.items() if size[0] >= needed]
        raise InputError(
            f"tag {ids[widest]} needs {1e3 * needed:.0f} mm with its white margin, and {paper} is "
            f"{1e3 * width:.0f} mm wide: "
            + (f"use --paper {larger[0]}" if larger else "no paper is that large")
        )
    room, sheets, left = np.array((width, height - _FOOTER)), [], np.ones(len(ids), bool)
    while left.any():
        first = int(left.argmax())
        _, centre, R_world_tag = tag_frame(world[first])
        local = (world - centre) @ R_world_tag
        facing = np.cross(local[:, 3] - local[:, 0], local[:, 1] - local[:, 0])[:, 2] > 0.0
        flat = (
            left
            & facing
            & (np.abs(local[:, :, 2]).max(axis=1) < 1e-4)
            & (np.abs(sides - sides[first]) < 1e-4)
        )
        lows = local[:, :, :2].min(axis=1) - borders[:, None]
        highs = local[:, :, :2].max(axis=1) + borders[:, None]
        chosen, low, high = [first], lows[first], highs[first]
        for other in np.flatnonzero(flat).tolist():
            wider = np.minimum(low, lows[other]), np.maximum(high, highs[other])
            if other != first and (wider[1] - wider[0] <= room).all():
                chosen, (low, high) = [*chosen, other], wider
        left[chosen] = False
        shift = 0.5 * (room - low - high) + (0.0, _FOOTER)
        x, y, z = (centre + sides[first] * R_world_tag @ UNIT_CORNERS[0]).round(4) + 0.0
        caption = (
            f"{family} tag {ids[first]}{f' and {len(chosen) - 1} more' if chosen[1:] else ''}, "
            f"side {1e3 * sides[first]:.4g} mm. Top left black corner of tag {ids[first]}: "
            f"x {x:g}, y {y:g}, z {z:g} m.\nThe page's top points along {_direction(R_world_tag[:, 1])}, "
            f"and its face along {_direction(R_world_tag[:, 2])}."
        )
        sheets.append(Sheet({int(ids[i]): local[i, :, :2] + shift for i in chosen}, caption))
    return sheets


def sheets_pdf(sheets: list[Sheet], family: str, paper: str) -> bytes:
    """Vector pages, each with a bar to check the printer's scale."""
    from matplotlib import style
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure
    from matplotlib.patches import PathPatch, Rectangle
    from matplotlib.path import Path

    width, height = PAPERS[paper]
    buffer = io.BytesIO()
    # A user's matplotlibrc may crop pages or change their colours.
    with style.context("default"), PdfPages(buffer, metadata={"CreationDate": None}) as pages:
        for sheet in sheets:
            page = Figure((width / _INCH, height / _INCH))
            ink: dict[str, Any] = {
                "transform": page.dpi_scale_trans,
                "facecolor": "black",
                "linewidth": 0.0,
                "snap": False,
            }
            for tag, corners in sheet.corners.items():
                # One path for all the cells, so that no hairline shows between them.
                cells = Path.make_compound_path_from_polys(_black_cells(family, tag, corners) / _INCH)
                page.add_artist(PathPatch(cells, **ink))
            page.add_artist(Rectangle((0.012 / _INCH, 0.010 / _INCH), 0.1 / _INCH, 0.0012 / _INCH, **ink))
            page.text(
                0.115 / width,
                0.010 / height,
                "100 mm. Print at actual size. Trim where sheets overlap.",
                size=8,
            )
            page.text(0.012 / width, 0.015 / height, sheet.caption, size=8)
            pages.savefig(page)
    return buffer.getvalue()


def _black_cells(family: str, tag: int, corners: Array) -> Array:
    bitmap = marker_bitmap(family, tag)
    steps = np.array((corners[3] - corners[0], corners[1] - corners[0])) / len(bitmap)
    return corners[0] + (np.argwhere(bitmap == 0)[:, None] + ((0, 0), (0, 1), (1, 1), (1, 0))) @ steps


def _direction(axis: Array) -> str:
    largest = int(np.abs(axis).argmax())
    if abs(axis[largest]) > 1.0 - 1e-6:
        return "-+"[int(axis[largest] > 0.0)] + "xyz"[largest]
    return "({:g}, {:g}, {:g})".format(*(axis.round(3) + 0.0))

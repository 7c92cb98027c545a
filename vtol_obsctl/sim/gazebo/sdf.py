"""Building SDF elements. Every value goes through the XML library, so text stays text."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from transforms3d.euler import quat2euler

from vtol_obsctl.geometry import IDENTITY, Floats, Quaternion

Colour = tuple[float, float, float]


def add(parent: Element, tag: str, content: Any = None, **attributes: str) -> Element:
    """A child that holds a value, a list of numbers, or a mapping of further children."""
    child = SubElement(parent, tag, attributes)
    if isinstance(content, Mapping):
        for name, value in content.items():
            add(child, name, value)
    elif content is not None:
        child.text = _text(content)
    return child


def pose(position: Floats, attitude: Quaternion = IDENTITY) -> list[float]:
    x, y, z, w = attitude
    return [*position, *quat2euler((w, x, y, z), "sxyz")]


def system(parent: Element, name: str, content: Mapping[str, Any] | None = None) -> Element:
    """One of Gazebo's stock systems, by its class name."""
    words = "".join(f"-{letter.lower()}" if letter.isupper() else letter for letter in name)
    return add(parent, "plugin", content, filename=f"gz-sim{words}-system", name=f"gz::sim::systems::{name}")


def visual(
    link: Element, name: str, place: Floats, geometry: Mapping[str, Any], colour: Colour, **more: Any
) -> Element:
    material = {"ambient": (*colour, 1.0), "diffuse": (*colour, 1.0)}
    return add(link, "visual", {"pose": place, "geometry": geometry, "material": material, **more}, name=name)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    return " ".join(f"{number + 0:.12g}" for number in np.ravel(value).tolist())

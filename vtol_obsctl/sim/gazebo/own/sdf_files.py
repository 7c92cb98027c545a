"""Reading SDF files, finding what they refer to, and copying them so that a server can load them anywhere."""

import os
import re
from copy import deepcopy
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree, TreeBuilder
from xml.parsers import expat

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import MEGABYTE, read_text

MOST_INCLUDES = 2000  # in all, which also ends a file that includes itself
_DEEPEST = 64  # elements within elements, or files within files
_MAX_BYTES = 20 * MEGABYTE
_SEARCHED = ("GZ_SIM_RESOURCE_PATH", "SDF_PATH", "GZ_FILE_PATH")
_NAMES_A_FILE = re.compile(r"uri|\w+_map|diffuse|normal|filename")


class Source(NamedTuple):
    """An element, and the file that its relative names start from."""

    element: Element
    file: Path

    def find(self, uri: str) -> Path | None:
        return locate(uri, self.file.absolute().parent)

    def included(self) -> "Source | None":
        """The model of this `<include>`, if its file is on this machine."""
        path = self.find(self.element.findtext("uri", ""))
        return read_sdf(path, "model", "light", "actor") if path else None


def parse_sdf(text: str, file: Path, *kinds: str) -> Source:
    """The first element of one of the kinds. Like Gazebo, it takes prefixes that no namespace declares."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def refuse(why: str) -> None:
        raise InputError(f"{file}: line {parser.CurrentLineNumber}: {why}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _DEEPEST:
            refuse(f"is nested over {_DEEPEST} deep")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = (
        start,
        end,
        builder.data,
    )
    parser.EntityDeclHandler = lambda *_: refuse("declares an entity, which SDF has no use for")
    lax = re.sub(
        r"<\?xml.*?\?>|<!--.*?(-->|$)", lambda found: "\n" * found[0].count("\n"), text, flags=re.DOTALL
    )
    try:
        parser.Parse(lax, True)
    except expat.ExpatError as error:
        raise InputError(f"{file}: is not XML: {error}") from None
    root = builder.close()
    if root.tag == "robot":
        raise InputError(f"{file}: is URDF; convert it with `gz sdf -p`")
    found = next((child for child in root if child.tag in kinds), None)
    if root.tag != "sdf" or found is None:
        raise InputError(f"{file}: has no <{kinds[0]}> within <sdf>")
    found.set("version", root.get("version", "1.9"))  # for `write_sdf`
    return Source(found, file)


def read_sdf(path: Path, *kinds: str) -> Source:
    """`path` may be a model's folder."""
    if path.is_dir():
        config = path / "model.config"
        named = re.findall(
            r"<sdf[^>]*>\s*([^<]+?)\s*</sdf>", read_text(config, MEGABYTE) if config.is_file() else ""
        )
        path /= named[-1] if named else "model.sdf"
    return parse_sdf(read_text(path, _MAX_BYTES), path, *kinds)


def write_sdf(element: Element, path: Path) -> Path:
    root = Element("sdf", version=element.attrib.pop("version", "1.9"))
    root.append(element)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
    return path


def locate(uri: str, folder: Path) -> Path | None:
    """As Gazebo looks, and then among the models beside the file. Nothing is downloaded."""
    scheme, _, name = uri.strip().rpartition("://")
    if not name or scheme not in ("", "file", "model", "package"):
        return None
    searched = [
        Path(entry) for key in _SEARCHED for entry in os.environ.get(key, "").split(os.pathsep) if entry
    ]
    beside = [folder.parent, folder / "models", folder.parent / "models"]
    folders = [folder, *searched, *beside] if scheme in ("", "file") else [*searched, folder, *beside]
    return next(
        (path.absolute() for base in folders if os.path.exists(path := base / os.path.expanduser(name))), None
    )


class Copier:
    """Copies name their files in full, and leave out visuals whose mesh is missing, which Gazebo refuses."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._copies: dict[Path, Path] = {}
        self.warnings: list[str] = []

    def copy(self, source: Source, depth: int = 0) -> Element:
        if depth > _DEEPEST or len(self._copies) > MOST_INCLUDES:
            raise InputError(f"{source.file}: includes itself, or over {MOST_INCLUDES} files")
        root = deepcopy(source.element)
        for parent in list(root.iter()):
            for child in list(parent):
                uri = (child.findtext("geometry/mesh/uri") or "").strip()
                if uri and not uri.startswith("http") and not source.find(uri):
                    problem = (
                        f"{source.file}: the {child.tag} {child.get('name')} needs {uri}, which is missing"
                    )
                    if child.tag != "visual":
                        raise InputError(problem)
                    self.warnings.append(f"{problem}; it is left out")
                    parent.remove(child)
                elif _NAMES_A_FILE.fullmatch(child.tag) and (path := source.find(child.text or "")):
                    child.text = str(self._include(path, depth) if parent.tag == "include" else path)
        return root

    def _include(self, path: Path, depth: int) -> Path:
        if path not in self._copies:
            element = self.copy(read_sdf(path, "model", "light", "actor"), depth + 1)
            self._copies[path] = write_sdf(element, self._folder / f"included_{len(self._copies)}.sdf")
        return self._copies[path]

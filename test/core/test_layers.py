import ast
import re
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "vtol_obsctl"
LAYERS = {"estimation": 1, "control": 1, "vision": 1, "formats": 2, "sim": 2, "nodes": 3, "cli": 3}
ROS = re.compile(r"rclpy|launch|launch_ros|\w+_(msgs|srvs|interfaces)")


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.relative_to(PACKAGE), alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield path.relative_to(PACKAGE), node.module.split(".")


def test_no_layer_imports_one_that_builds_on_it():
    upward = [
        (str(path), ".".join(module))
        for path, module in imports()
        if module[0] == "vtol_obsctl"
        and str(path) not in ("__init__.py", "__main__.py")
        and LAYERS.get([*module, ""][1], 0) > LAYERS.get(path.parts[0], 0)
    ]
    assert upward == []


def test_only_the_nodes_import_ros():
    assert {path.parts[0] for path, module in imports() if ROS.fullmatch(module[0])} == {"nodes"}


def test_the_library_loads_without_the_heavy_packages():
    code = "import sys, vtol_obsctl; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=PACKAGE.parent, capture_output=True, text=True, check=True
    )
    assert not {"cv2", "matplotlib", "rclpy", "rosbags"} & set(loaded.stdout.split())

"""What import-linter, which checks the layers, does not see."""

import ast
import importlib
import re
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "vtol_obsctl"
ROS = re.compile(r"rclpy|launch|launch_ros|\w+_(msgs|srvs|interfaces)")


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.relative_to(PACKAGE), alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield path.relative_to(PACKAGE), node.module.split(".")


def test_only_the_nodes_import_ros():
    assert {path.parts[0] for path, module in imports() if ROS.fullmatch(module[0])} == {"nodes"}


def test_the_library_loads_without_the_heavy_packages():
    code = "import sys, vtol_obsctl; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=PACKAGE.parent, capture_output=True, text=True, check=True
    )
    assert not {"cv2", "matplotlib", "rclpy", "rosbags"} & set(loaded.stdout.split())


def test_no_two_files_share_a_name():
    names = [path.name for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]
    assert sorted(names) == sorted(set(names))


def test_one_file_uses_the_private_names_of_rclpy():
    private = re.compile(r"rclpy\.impl|\.handle\b")
    assert [path.name for path in PACKAGE.rglob("*.py") if private.search(path.read_text())] == ["spinner.py"]


def test_what_the_released_launch_files_import_is_still_there():
    for module, name in {
        "formats.px4": "Setpoints",
        "formats.flight_logs": "open_recording",
        "formats.recording": "Recording",
        "formats.config_file": "dump_config",
        "formats.landmarks": "dump_landmarks",
        "formats.shipped": "find_config",
        "sim.gazebo.installation": "find_gazebo",
        "sim.gazebo.plan": "Plan",
        "sim.gazebo.world_sdf": "RENDER_ENGINES",
        "sim.scenario": "Scenario",
    }.items():
        assert hasattr(importlib.import_module(f"vtol_obsctl.{module}"), name)

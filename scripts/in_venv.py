"""Run Python in the project's virtual environment, first setting up whatever is missing.

    python3 scripts/in_venv.py fly|test PYTHON_ARGUMENTS...

With a ROS sourced, the environment is .venv-ros-DISTRO and borrows that ROS and its libraries. Without,
it is .venv and gets rclpy from pinned wheels. The two never meet. This file needs only the standard
library, and runs on Pythons too old for the project so that it can say so.
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WHEELS_EXIST_FOR = "Linux on x86-64 with glibc 2.28 or newer, and Python 3.10 to 3.13"
PYTHONS = (sys.executable, "python3.12", "python3.13", "python3.11", "python3.10", "/usr/bin/python3")


def answer(python: str, code: str) -> str:
    """What the code prints; empty if it fails or there is no such Python."""
    if not shutil.which(python):
        return ""
    result = subprocess.run([python, "-c", code], capture_output=True, text=True)
    return result.stdout.strip() if result.returncode == 0 else ""


def find_python(condition: str = "True") -> str:
    code = f"import sys; assert sys.version_info >= (3, 10) and {condition}; print(sys.executable)"
    return next(filter(None, (answer(python, code) for python in PYTHONS)), "")


def machine_has_wheels() -> bool:
    library, version = platform.libc_ver()
    return ((platform.system(), platform.machine(), library) == ("Linux", "x86_64", "glibc")) and tuple(
        map(int, version.split(".")[:2])
    ) >= (2, 28)


def choose(purpose: str) -> "tuple[Path, str, bool]":
    """The environment's folder, the Python to make it from, and whether it gets the ROS wheels."""
    distro = os.environ.get("ROS_DISTRO")
    if distro:
        python = find_python("__import__('rclpy.node')")
        if not python:
            sys.exit(
                f"ROS {distro} is sourced, but no Python 3.10 or newer here imports its rclpy. Source ROS 2 "
                "Jazzy outside conda and other environments, or use a shell with no ROS at all."
            )
        return ROOT / f".venv-ros-{distro}", python, False
    python = find_python("sys.version_info < (3, 14)") if machine_has_wheels() else ""
    if python:
        return ROOT / ".venv", python, True
    problem = (
        f"No ROS is sourced, and its wheels exist only for {WHEELS_EXIST_FOR}. "
        f"This is {platform.system()} on {platform.machine()} with Python {platform.python_version()}."
    )
    if purpose == "fly":
        sys.exit(
            f"{problem}\nInstall ROS 2 Jazzy and source it, or fly the same code without ROS:\n"
            "    python3 -m venv .venv && .venv/bin/pip install . && .venv/bin/vtol-obsctl sim --out out/sim"
        )
    python = find_python()
    if not python:
        sys.exit("This project needs Python 3.10 or newer.")
    print(f"{problem} The tests of the nodes will skip.", file=sys.stderr)
    return ROOT / ".venv", python, False


def create(folder: Path, base: str) -> None:
    print(f"Creating {folder.name}", file=sys.stderr)
    borrows = folder.name != ".venv"
    if subprocess.call([base, "-m", "venv", *["--system-site-packages"] * borrows, str(folder)]):
        sys.exit("Python could not make a virtual environment. On Ubuntu: sudo apt install python3-venv")
    if borrows:  # A ROS that is itself in a virtual environment is not among the system's packages.
        home = answer(base, "import rclpy, pathlib; print(pathlib.Path(rclpy.__file__).parents[1])")
        site = answer(str(folder / "bin/python"), "import sysconfig; print(sysconfig.get_path('purelib'))")
        Path(site, "sourced_ros.pth").write_text(f"import site; site.addsitedir({home!r})\n")


def install(folder: Path, base: str, purpose: str, wheels: bool) -> None:
    lists = [ROOT / "requirements/ros-wheels.txt"] * wheels
    lists += [ROOT / "requirements/test.txt"] * (purpose == "test")
    recipe = b"".join(path.read_bytes() for path in [ROOT / "setup.py", *lists]) + bytes(folder)
    stamp, digest = folder / f".ready-{purpose}", hashlib.sha256(recipe).hexdigest()
    python = str(folder / "bin/python")
    if stamp.exists() and stamp.read_text() == digest and shutil.which(python):
        return
    if not answer(python, "import pip; print('works')"):
        create(folder, base)
    arguments = ["--editable", str(ROOT), *(f"--requirement={path}" for path in lists)]
    if folder.name != ".venv":  # ROS's messages are compiled against the NumPy that it came with.
        arguments.append("numpy==" + answer(base, "import numpy; print(numpy.__version__)"))
    print(f"Installing into {folder.name}; the first time takes a few minutes", file=sys.stderr)
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, *arguments]):
        sys.exit(f"pip failed; its reason is above. Run this again, or delete {folder.name} to start afresh.")
    stamp.write_text(digest)


def private_network() -> "list[str]":
    """A prefix that leaves a command only a loopback of its own; empty where the system does not allow it."""
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    works = shutil.which("unshare") and not subprocess.run([*prefix, "true"], capture_output=True).returncode
    return prefix if works else []


def main() -> None:
    if len(sys.argv) < 3 or sys.argv[1] not in ("fly", "test"):
        sys.exit(__doc__)
    purpose = sys.argv[1]
    # Inherited from another environment's wheels, it would keep ours from setting their library path.
    os.environ.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)
    # A sourced ROS brings pytest plugins that break on current releases. The tests need none.
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # The matrices are small, and the tests use every core.
    folder, base, wheels = choose(purpose)
    install(folder, base, purpose, wheels)
    python = str(folder / "bin/python")
    command = [*(private_network() if "pytest" in sys.argv else []), python, *sys.argv[2:]]
    os.execvp(command[0], command)


if __name__ == "__main__":
    main()

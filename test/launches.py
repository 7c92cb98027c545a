"""The real `ros2 launch`, on a colcon build of this checkout."""

import contextlib
import functools
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PATIENCE = 300.0  # s; reached only by a failing test
_BUILT = ("setup.py", "setup.cfg", "package.xml", "colcon.pkg", "resource", "config", "launch", "vtol_obsctl")
_workspaces = []  # Each is removed when Python ends.


def installed():
    """The environment of a shell that has sourced the build. Skips where there can be none."""
    missing = [tool for tool in ("ros2", "colcon") if not shutil.which(tool)]
    missing += [name for name in ("ros2launch", "launch_ros") if not importlib.util.find_spec(name)]
    if missing:
        pytest.skip(f"`ros2 launch` needs a sourced ROS 2 and colcon; missing: {', '.join(missing)}")
    return dict(_build())


@functools.cache
def _build():
    _workspaces.append(tempfile.TemporaryDirectory())
    workspace = Path(_workspaces[-1].name)
    package = workspace / "src" / "vtol_obsctl"
    package.mkdir(parents=True)
    for name in _BUILT:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, package / name)
    script = "colcon build >&2 && . install/local_setup.bash >&2 && env -0"
    built = subprocess.run(["bash", "-c", script], cwd=workspace, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    env = dict(entry.split("=", 1) for entry in built.stdout.split("\0") if entry)
    env.pop("ROS_STATIC_PEERS", None)
    private = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "GZ_IP": "127.0.0.1", "ROS_HOME": str(workspace)}
    return env | private | {"PYTHONUNBUFFERED": "1"}


class Launch:
    """One launch, in a namespace of its own."""

    def __init__(self, env, file, *arguments):
        self.namespace, self._env = f"/test_{uuid.uuid4().hex[:8]}", env
        self._log = Path(env["ROS_HOME"]) / f"{self.namespace[1:]}.log"
        self._family = {}
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [
                    shutil.which("ros2"),
                    "launch",
                    "vtol_obsctl",
                    file,
                    f"namespace:={self.namespace}",
                    *arguments,
                ],
                env=env,
                cwd=env["ROS_HOME"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell's & ignores it.
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.output, file=sys.stderr)
        for pid in self._living():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, text, count=1):
        self._until(lambda: self.output.count(text) >= count or self.process.poll() is not None)
        assert self.output.count(text) >= count

    def ros2(self, *arguments):
        """Run another `ros2` command beside it, and return what that prints."""
        command = ["ros2", *arguments]
        done = subprocess.run(command, env=self._env, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def pid_of(self, words):
        """Of the one descendant whose command holds these words."""
        (pid,) = (pid for pid in self._living() if words in self._family[pid])
        return pid

    def press_ctrl_c(self):
        self._living()
        os.killpg(self.process.pid, signal.SIGINT)

    def finish(self):
        """The exit code, once the launch and every process that it was seen to start have gone."""
        self._until(lambda: self.process.poll() is not None)
        self._until(lambda: not self._living(), 30.0)
        return self.process.returncode

    def _until(self, condition, patience=PATIENCE):
        deadline = time.monotonic() + patience
        while (living := self._living()) is not None and not condition():
            assert time.monotonic() < deadline, f"still running: {[self._family[pid] for pid in living]}"
            time.sleep(0.2)

    def _living(self):
        """Descendants are remembered, since an orphan gets another parent."""
        table = subprocess.check_output(["ps", "-Aww", "-o", "pid=,ppid=,stat=,args="], text=True)
        rows = [line.split(maxsplit=3) for line in table.splitlines()]
        running = {int(pid): (int(parent), args) for pid, parent, state, args in rows if state[0] != "Z"}
        for pid, (parent, args) in sorted(running.items()):
            if parent == self.process.pid or parent in self._family:
                self._family[pid] = args
        self._family = {pid: args for pid, args in self._family.items() if pid in running}
        return list(self._family)

"""Child processes that cannot outlive this one."""

import contextlib
import ctypes
import os
import re
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_GRACE = 2.0  # s; `ros2 launch` waits five before it sends this process a harder signal


class Child:
    """It has a process group of its own, so Ctrl-C reaches only the parent, which then ends it in order.

    On Linux the kernel kills it if the thread that started it dies, by whatever signal.
    """

    def __init__(
        self, name: str, command: Sequence[str], env: Mapping[str, str], log: Path, keep: Sequence[int] = ()
    ) -> None:
        self.name, self._log = name, log
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                command,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                pass_fds=keep,
                start_new_session=True,
                preexec_fn=(lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))) if prctl else None,
            )
        self.pid = self._process.pid

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    def obituary(self) -> str:
        """How it ended, and the last that it printed."""
        code = self.exit_code or 0
        how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        lines = _COLOUR.sub("", self._log.read_text(errors="replace")).strip().splitlines()
        errors = [line for line in lines if "[Err]" in line or "Error" in line]
        return "\n".join([f"{self.name} {how}", *(line[:300] for line in errors[:6] or lines[-6:])])

    def end(self) -> None:
        for number in (signal.SIGINT, signal.SIGKILL):  # The second is for what it started, too.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, number)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE)

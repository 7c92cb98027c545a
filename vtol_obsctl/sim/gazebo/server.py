"""A paused Gazebo server, which moves one step at a time."""

import functools
import importlib
import multiprocessing
import os
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from vtol_obsctl.sim.gazebo import stepper
from vtol_obsctl.sim.gazebo.conversions import stamp_of
from vtol_obsctl.sim.gazebo.installation import Installation
from vtol_obsctl.sim.gazebo.processes import Child

# Waits are counted in slices, not by the clock, so that a machine that was suspended has lost nothing.
_SLICE = 0.1  # s
_PATIENCE = 3000  # slices without an answer, after which Gazebo counts as hung
_WINDOW_WAIT = 20.0  # s


class GazeboError(RuntimeError):
    """Gazebo has died or hangs."""


class Server:
    """`inputs` and `outputs` map Gazebo's topics to the names of their messages.

    Only the newest message of each output is kept. Make it on a thread that lives as long as it should.
    `world` is the file to start a server on; given a folder, for the logs, it joins one that is running.
    """

    def __init__(
        self,
        gazebo: Installation,
        world: Path,
        control: str,
        inputs: Mapping[str, str],
        outputs: Mapping[str, str],
        flags: Iterable[str] = (),
        accept: Callable[[Any], bool] = lambda _: True,
    ) -> None:
        self.newest: dict[str, Any] = {}
        self._gazebo, self._folder = gazebo, world if world.is_dir() else world.parent
        self._accept, self.is_ours = accept, not world.is_dir()
        self._arrival = threading.Condition()
        self._stamps = dict.fromkeys(outputs, -1)
        self.partition = os.environ.get("GZ_PARTITION", "")
        if self.is_ours:  # A partition of its own keeps this flight apart from any other Gazebo.
            self.partition = self.partition or f"vtol_obsctl_{uuid.uuid4().hex[:8]}"
            os.environ.setdefault("GZ_IP", "127.0.0.1")
        self._env = {**os.environ, **({"GZ_PARTITION": self.partition} if self.partition else {})}
        self._cleanup, self._control = ExitStack(), control
        try:
            self._pipe, far_end = map(self._cleanup.enter_context, multiprocessing.Pipe())
            program = [sys.executable, "-m", stepper.__name__, str(far_end.fileno())]
            self.parts = (
                [self.start_gazebo("Gazebo's server", "-s", *flags, str(world))] if self.is_ours else []
            )
            self.parts.append(self._start("The process that steps Gazebo", program, far_end.fileno()))
            self._pipe.send((gazebo, dict(inputs), control))
            self._subscribe(outputs)
            self._await_stepper()
        except BaseException:
            self.close()
            raise

    def start_gazebo(self, name: str, *arguments: str) -> Child:
        """Run `gz sim` in this server's partition, until `close`."""
        gazebo = self._gazebo
        return self._start(
            name, [gazebo.command, "sim", "--force-version", gazebo.version, "-v", "1", *arguments]
        )

    def open_window(self, *flags: str) -> Child:
        """Start Gazebo's GUI, and give it a while to appear, so that the take-off is seen."""
        window, deadline = self.start_gazebo("Gazebo's window", "-g", *flags), time.monotonic() + _WINDOW_WAIT
        while window.exit_code is None and time.monotonic() < deadline and not self.offers("/gui/"):
            time.sleep(0.2)
        return window

    def offers(self, prefix: str) -> bool:
        """Whether any service in the partition begins so."""
        return any(name.startswith(prefix) for name in self._node.service_list())

    def stamp(self, topic: str) -> int:
        """Of the topic's newest message, in nanoseconds; -1 before the first."""
        return self._stamps[topic]

    def send(self, messages: Mapping[str, Any], step: int | None) -> None:
        """Publish messages by topic, and then ask for so many steps. Returns before they are done."""
        self._pipe.send(([(topic, message.SerializeToString()) for topic, message in messages.items()], step))
        self._await_stepper()

    def resume(self, messages: Mapping[str, Any]) -> None:
        """Publish last messages, and let the world run by itself."""
        self.send(messages, None)

    def wait(self, arrived: Callable[[], bool], ask_again: Callable[[], None], every: float = 10.0) -> None:
        """Until messages have arrived. Gazebo's transport loses some while it connects or reconnects."""
        for count in range(1, _PATIENCE):
            with self._arrival:
                if self._arrival.wait_for(arrived, _SLICE):
                    return
            self._check()
            if not (self.is_ours or self.offers(self._control)):
                raise GazeboError("Gazebo's server has gone")
            if count % round(every / _SLICE) == 0:
                ask_again()
        raise GazeboError(f"Gazebo's sensors have sent nothing for {_PATIENCE * _SLICE:.0f} s")

    def close(self) -> None:
        self._cleanup.close()

    def _start(self, name: str, command: list[str], *keep: int) -> Child:
        child = Child(name, command, self._env, self._folder / f"{uuid.uuid4().hex}.log", keep)
        self._cleanup.callback(child.end)
        return child

    def _subscribe(self, outputs: Mapping[str, str]) -> None:
        bindings = importlib.import_module(self._gazebo.transport)
        options = bindings.NodeOptions()
        options.partition = self.partition or options.partition
        self._node = bindings.Node(options)
        for topic, name in outputs.items():
            self._node.subscribe(self._gazebo.message(name), topic, functools.partial(self._keep, topic))
            self._cleanup.callback(self._node.unsubscribe, topic)

    def _keep(self, topic: str, message: Any) -> None:
        if not self._accept(message):
            return
        with self._arrival:
            self.newest[topic], self._stamps[topic] = message, stamp_of(message)
            self._arrival.notify()

    def _await_stepper(self) -> None:
        for _ in range(_PATIENCE):
            if self._pipe.poll(_SLICE):
                self._pipe.recv()
                return
            self._check()
        raise GazeboError(
            f"Gazebo has not answered for {_PATIENCE * _SLICE:.0f} s. "
            f"It finds its peers by UDP multicast on GZ_IP={self._env.get('GZ_IP', '')}, "
            "which a firewall may block"
        )

    def _check(self) -> None:
        for part in self.parts:
            if part.exit_code is not None:
                raise GazeboError(part.obituary())

"""Where a user's flight takes place: which model, in which world, on whose server."""

import importlib
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

from vtol_obsctl.errors import InputError
from vtol_obsctl.sim.gazebo.installation import Installation, find_gazebo
from vtol_obsctl.sim.gazebo.own.sdf_files import Copier, Source, locate, parse_sdf, read_sdf, write_sdf
from vtol_obsctl.sim.gazebo.own.sdf_model import Model, is_multirotor, name_of, read_model
from vtol_obsctl.sim.gazebo.plan import Plan
from vtol_obsctl.sim.gazebo.sdf import add, system
from vtol_obsctl.sim.gazebo.vehicle_sdf import add_pose_publisher, add_vehicle
from vtol_obsctl.sim.gazebo.world_sdf import add_floor

_USUAL_STEP, _OUR_STEP = 0.001, 0.004  # s: Gazebo's default, and the longest in a world of ours
_DISCOVERY = 10.0  # s
_REPLY_TIMEOUT_MS = 10_000


class Stage:
    """`model` is a file, a folder, a name on Gazebo's resource path, or the name of one in the world.

    Left out, it is the world's only multirotor; with none there, `self.model` is None until `write`.
    """

    def __init__(self, world: str = "", model: str = "", attach: bool = False) -> None:
        self.server = _RunningServer(find_gazebo(), world) if attach else None
        self.world = (
            self.server.world if self.server else read_sdf(_find(world, "world"), "world") if world else None
        )
        present = list(self._in_world())
        chosen = [source for source in present if name_of(source) == model] if model else present
        self._is_present = bool(chosen)
        if len(chosen) > 1 or (attach and not chosen):
            names = ", ".join(map(name_of, present)) or "none"
            raise InputError(f"give model:= the name of one multirotor in the world; it has {names}")
        self._source = chosen[0] if chosen else read_sdf(_find(model, "model"), "model") if model else None
        self.model: Model | None = read_model(self._source) if self._source else None
        self.origin = str(self._source.file) if self._source else ""
        self.name = self.world.element.get("name", "") if self.world else "flight"

    def steps_per_tick(self, rate: float) -> tuple[int, float]:
        """And the length of one, in seconds."""
        if self.world is None:
            count = -int(-1.0 / rate // _OUR_STEP + 1e-9)
            return max(count, 1), 1.0 / rate / max(count, 1)
        try:
            step = float(self.world.element.findtext("physics/max_step_size") or _USUAL_STEP)
            count = max(round(1.0 / rate / step), 1)
        except (ValueError, ArithmeticError):
            raise InputError(f"{self.world.file}: <max_step_size> must be a positive number") from None
        if not abs(count * step * rate - 1.0) < 1e-3:
            raise InputError(
                f"{self.world.file}: a tick must be a whole number of its steps of {step:g} s: "
                f"set controller.rate to {1.0 / (count * step):.6g}, or change <max_step_size>"
            )
        return count, step

    def write(self, plan: Plan, folder: Path) -> tuple[Path, list[str]]:
        """A world file for a server of our own, and what had to be left out of it."""
        copier = Copier(folder)
        world = copier.copy(self.world) if self.world else Element("world", name=self.name)
        if self.world is None:
            add_floor(world)
        physics = world.find("physics")
        if physics is None:
            step = self.steps_per_tick(plan.config.controller.rate)[1]
            physics = add(world, "physics", {"max_step_size": step}, name="lockstep", type="ignored")
        for element in physics.findall("real_time_factor"):
            physics.remove(element)
        add(physics, "real_time_factor", 0.0)  # The bridge sets the pace.
        loaded = " ".join(plugin.get("name", "") for plugin in world.findall("plugin"))
        for name in ("Physics", "SceneBroadcaster", "UserCommands"):
            if f"::{name}" not in loaded:
                system(world, name)
        if self._source is None:
            add_vehicle(world, plan, sensors=False)
            self.model = read_model(Source(world[-1], folder))
        elif self._is_present and self.world:
            add_pose_publisher(world[list(self.world.element).index(self._source.element)])
        else:
            file = write_sdf(copier.copy(self._source), folder / "vehicle.sdf")
            add_pose_publisher(add(world, "include", {"uri": str(file)}))
        return write_sdf(world, folder / "world.sdf"), copier.warnings

    def _in_world(self) -> Iterator[Source]:
        for child in self.world.element if self.world else ():
            if self.world and child.tag in ("model", "include"):
                source = self.world._replace(element=child)
                if is_multirotor(source):
                    yield source


def _find(name: str, kind: str) -> Path:
    if path := locate(name, Path.cwd()) or locate(f"{name}.sdf", Path.cwd()):
        return path
    raise InputError(f"the {kind} {name} was not found: give its path, or set GZ_SIM_RESOURCE_PATH")


class _RunningServer:
    """In this environment's partition. Use it before the process subscribes to anything: see `stepper`."""

    def __init__(self, gazebo: Installation, name: str) -> None:
        self._gazebo, self._node = gazebo, importlib.import_module(gazebo.transport).Node()
        deadline, worlds = time.monotonic() + _DISCOVERY, list[str]()
        while not (name in worlds if name else worlds) and time.monotonic() < deadline:
            time.sleep(0.2)
            worlds = re.findall(
                r"^/world/([^/]+)/control$", "\n".join(self._node.service_list()), re.MULTILINE
            )
        if (name not in worlds) if name else len(worlds) != 1:
            raise InputError(
                f"attach needs one running world, or world:=NAME; found {', '.join(worlds) or 'none'}. "
                "GZ_PARTITION and GZ_IP must be as they are for the server"
            )
        self._prefix = f"/world/{name or worlds[0]}"
        request = gazebo.message("SdfGeneratorConfig")()
        request.global_entity_gen_config.expand_include_tags.data = True
        text = self._ask("generate_world_sdf", request, "StringMsg").data
        self.world = parse_sdf(text, Path(self._prefix), "world")

    def publish_pose_of(self, model: str) -> str:
        """On every step, where the server's own stream is thinned to 60 Hz. Returns the topic."""
        topic = f"{self._prefix}/model/{model}/pose".replace(" ", "_")
        if topic in self._node.topic_list():  # from an earlier flight
            return topic
        scene = self._ask("scene/info", self._gazebo.message("Empty")(), "Scene")
        request, plugin = self._gazebo.message("EntityPlugin_V")(), add_pose_publisher(Element("model"))
        request.entity.id = next(entry.id for entry in scene.model if entry.name == model)
        request.plugins.add(**plugin.attrib, innerxml="".join(tostring(child, "unicode") for child in plugin))
        self._ask("entity/system/add", request, "Boolean")
        return topic

    def _ask(self, service: str, request: Any, answer: str) -> Any:
        name, kind = f"{self._prefix}/{service}", self._gazebo.message(answer)
        answered, reply = self._node.request(name, request, type(request), kind, _REPLY_TIMEOUT_MS)
        if not answered:
            raise InputError(f"Gazebo does not answer on {name}: its world needs the system SceneBroadcaster")
        return reply

"""The offline loop: the blocks that the nodes run, wired to the built-in plant with no ROS between."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vtol_obsctl.control.supervisor import Mode, Supervisor
from vtol_obsctl.estimation.frontend import Frontend
from vtol_obsctl.formats.messages import as_transmitted
from vtol_obsctl.formats.results import FlightLog
from vtol_obsctl.signals import Command, ContactSample, Sample, State, WrenchSample
from vtol_obsctl.sim.faults import Fault
from vtol_obsctl.sim.mission import Mission
from vtol_obsctl.sim.scenario import Scenario
from vtol_obsctl.sim.scenarios import with_an_end
from vtol_obsctl.sim.scoring import Ending, Referee
from vtol_obsctl.sim.world import World

if TYPE_CHECKING:
    from vtol_obsctl.formats.bag_writer import BagWriter

_INPUT_CHECK = 0.1  # s between looks at the inputs' health, on the ground


@dataclass(frozen=True)
class Flight:
    outcome: str
    ok: bool
    metrics: dict[str, Any]
    drops: Counter[tuple[str, str]]


class Simulation:
    """One flight. `run` flies it to its end; a test may call `step`, and look at any part between steps."""

    def __init__(
        self, scenario: Scenario, seed: int = 0, faults: Sequence[Fault] = (), log: FlightLog | None = None
    ) -> None:
        self.scenario = scenario = with_an_end(scenario)
        self.log = log or FlightLog()
        self.bag: BagWriter | None = None  # set it before the first step to record
        self.world = World(scenario, seed, faults)
        self.frontend = Frontend(scenario.config, scenario.landmarks)
        if self.world.camera:
            self.frontend.set_camera(self.world.camera.camera)
        self.supervisor = Supervisor(scenario.config)
        self.mission = Mission(scenario, self.supervisor)
        self.referee = Referee(scenario, self.world, self.log)
        self.state: State | None = None
        self.command: Command | None = None
        self._contact: ContactSample | None = None
        self._next_check = 0.0

    def step(self) -> Ending | None:
        """One period of the controller, unless the run has ended."""
        now, supervisor = self.world.time, self.supervisor
        self.state = state = self.frontend.estimate(now)
        if self.bag:
            self.bag.write_estimate(now, state)
            self.bag.write_truth(self.world.truth.state())
        if now >= self._next_check and supervisor.mode in (Mode.DISARMED, Mode.ARMED):
            supervisor.input_problem, self._next_check = self.frontend.problem(now), now + _INPUT_CHECK
        self.command = command = self.mission.step(now, state)
        if supervisor.contact != self._contact:
            self._contact = supervisor.contact
            self._deliver(now, supervisor.contact)
        self._deliver(now, WrenchSample(now, command.thrust, command.torque))
        self.world.command(command.thrust, command.torque)

        self.log.set_mode(now, supervisor.mode.value, supervisor.reason)
        self.referee.record(state, supervisor.reference, command)
        if ending := self.referee.ending(self.mission.outcome, self.mission.ok):
            return ending
        for sample in self.world.step():
            self._deliver(self.world.time, sample)
        return None

    def run(self, progress: Callable[[float], object] | None = None) -> Flight:
        """`progress` is told the time after each step."""
        while not (ending := self.step()):
            if progress:
                progress(self.world.time)
        return Flight(*ending, self.log.metrics() | self.referee.facts(), self.frontend.drops())

    def _deliver(self, now: float, sample: Sample) -> None:
        sample = as_transmitted(sample)  # so that a recording replays to the same estimate
        self.frontend.receive(now, sample)
        if self.bag:
            self.bag.write(now, sample)


def fly(scenario: Scenario, seed: int = 0, faults: Sequence[Fault] = ()) -> Flight:
    return Simulation(scenario, seed, faults).run()

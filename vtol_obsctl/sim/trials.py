"""Trial flights: the default one for each case of the envelope, and hovers for the margins."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from vtol_obsctl import geometry as g
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.sim.flight import Simulation, fly
from vtol_obsctl.sim.plant.airframe import true_airframe
from vtol_obsctl.sim.plant.body import Truth
from vtol_obsctl.sim.scenario import Scenario
from vtol_obsctl.sim.scenarios import make_scenario
from vtol_obsctl.trajectory.splines import stay

_HOVER = 5.0  # s
_SETTLED = 0.6  # rad/s RMS in its last third; noise gives a third of that, and a limit cycle several times it


class Condition(NamedTuple):
    noise: float  # the pose's noises over the described ones
    model_error: float  # the share by which the vehicle is heavier; its other errors grow with it
    wind: float  # m/s


class Trial(NamedTuple):
    rate: float
    latency: float
    noise: float
    model_error: float
    wind: float
    seed: int

    @property
    def condition(self) -> Condition:
        return Condition(self.noise, self.model_error, self.wind)


class Score(NamedTuple):
    """Tracking errors in metres; None for a flight that crashed, never left or ended in a failsafe."""

    rms: float | None
    largest: float | None
    outcome: str


def conditions(
    noises: Sequence[float], model_errors: Sequence[float], winds: Sequence[float], every: bool = False
) -> list[Condition]:
    """The first values together, each other value in turn, and the second values together. Or every mix."""
    if every:
        return list(
            dict.fromkeys(Condition(*values) for values in itertools.product(noises, model_errors, winds))
        )
    base = Condition(noises[0], model_errors[0], winds[0])
    found = [
        base,
        Condition(noises[:2][-1], model_errors[:2][-1], winds[:2][-1]),
        *(base._replace(noise=value) for value in noises),
        *(base._replace(model_error=value) for value in model_errors),
        *(base._replace(wind=value) for value in winds),
    ]
    return list(dict.fromkeys(found))


def trial_scenario(config: Config, trial: Trial) -> Scenario:
    """The software is told the camera's true rate, latency and noise, and nothing of the errors or wind."""
    pose, error = config.sensors.pose, trial.model_error
    config = config.updated(
        {
            "sensors.pose": {
                "rate": trial.rate,
                "latency": trial.latency,
                "position_noise": trial.noise * pose.position_noise,
                "attitude_noise": trial.noise * pose.attitude_noise,
            },
            "landmarks": None,
            "observer.history": max(config.observer.history, 2.5 * trial.latency),
            "simulation": {
                "camera": "pose",
                "mass_factor": 1.0 + error,
                "inertia_factor": 1.0 + 2.0 * error,
                "motor_lag_factor": 1.0 + error,
                "centre_of_mass": (0.3 * error * true_airframe(config).arm, 0.0, 0.0),
                "wind": (0.8 * trial.wind, 0.6 * trial.wind, 0.0),
                "gusts": config.simulation.gusts + 0.1 * trial.wind,
            },
        }
    )
    return make_scenario("default", config)


def fly_trial(config: Config, trial: Trial) -> tuple[Trial, Score]:
    flight = fly(trial_scenario(config, trial), trial.seed)
    if flight.ok and "tracking_rms_m" in flight.metrics:
        return trial, Score(
            flight.metrics["tracking_rms_m"], flight.metrics["tracking_max_m"], flight.outcome
        )
    return trial, Score(None, None, flight.outcome)


def is_stable(config: Config, extra_delay: float, effectiveness: float) -> bool:
    """Whether a hover settles, begun in the air on the description alone, with this error added."""
    flaws = config.simulation.flaws.scaled()
    config = config.updated(
        {
            "landmarks": None,
            "simulation": {"camera": "pose", "inertia_factor": 1.0 / effectiveness, "gusts": 0.0},
        }
    )
    flaws = replace(flaws, dead_time=flaws.dead_time + extra_delay)
    scenario = make_scenario("hover", replace(config, simulation=replace(config.simulation, flaws=flaws)))
    start = Truth(0.0, g.add(scenario.start.position, g.UP, config.supervisor.take_off_height))
    path = stay(start.position, duration=2.0 * _HOVER)
    simulation = Simulation(
        replace(scenario, start=start, trajectory=path, airborne=True, has_ground=False, duration=_HOVER)
    )
    rates = []
    while not (ending := simulation.step()):
        rates.append(g.norm(simulation.world.truth.rate) ** 2)
    # The first swing may trip a failsafe, which says nothing of stability.
    return (
        ending.outcome.startswith("completed")
        and math.sqrt(statistics.fmean(rates[-len(rates) // 3 :])) < _SETTLED
    )

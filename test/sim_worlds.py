"""Worlds for testing the built-in plant without a controller."""

from dataclasses import replace

from vtol_obsctl import geometry as g
from vtol_obsctl import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.sim.plant.world import World
from vtol_obsctl.sim.scenarios import make_scenario

WEIGHT = 0.5 * g.GRAVITY  # of the default vehicle
EXACT = {
    "simulation.mass_factor": 1.0,
    "simulation.inertia_factor": 1.0,
    "simulation.motor_lag_factor": 1.0,
    "simulation.centre_of_mass": g.ZERO,
    "simulation.gusts": 0.0,
    "simulation.flaws.scale": 0.0,
}


def shipped(changes=None, vehicle="default"):
    return load_config(find_config(vehicle)).updated(changes or {})


def make_world(changes=None, start=None, vehicle="default", seed=0, faults=()):
    """On the ground, or in flight from `start`."""
    scenario = make_scenario("hover", shipped(changes, vehicle))
    return World(replace(scenario, start=start, airborne=True) if start else scenario, seed, faults)


def run(world, duration, thrust=0.0, torque=g.ZERO):
    """Hold a wrench, and return each sample with the time at which it was handed over."""
    arrivals, end = [], world.time + duration
    while world.time < end - 1e-9:
        world.command(thrust, torque)
        samples = world.step()
        arrivals += [(world.time, sample) for sample in samples]
    return arrivals

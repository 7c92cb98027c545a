"""A plant that waits for nobody, in the test's process."""

import os
import time

import pytest

pytest.importorskip("rclpy", reason="the nodes need ROS 2")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from ros_graph import Graph, next_diagnostics, values

from vtol_obsctl import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.nodes.observer_node import ObserverNode
from vtol_obsctl.nodes.plant_node import PlantNode
from vtol_obsctl.nodes.runtime.priority import raise_priority
from vtol_obsctl.nodes.topics import outgoing
from vtol_obsctl.sim.plant.world import World

CONFIG = load_config(find_config()).updated({"controller.rate": 50.0})


class SlowWorld(World):
    def step(self):
        time.sleep(0.06)
        return super().step()


class SlowPlant(PlantNode):
    def make_world(self, scenario, seed):
        return SlowWorld(scenario, seed)


def test_a_slow_simulator_takes_each_wrench_between_its_steps_and_says_that_it_cannot_keep_up():
    with Graph() as graph:
        plant = graph.start(SlowPlant, CONFIG)
        reports, thrusts = graph.record(DiagnosticArray, "/diagnostics"), []

        def answer(truth):
            thrusts.append(plant.world.drive.thrust)
            lift = (0.0, 0.0, 1.0 + 0.01 * len(thrusts))
            graph.publish("wrench", outgoing.fill_wrench(WrenchStamped(), plant.now(), lift, (0.0, 0.0, 0.0)))

        graph.publish("wrench", WrenchStamped())
        graph.node.create_subscription(Odometry, "ground_truth", answer, 1)
        graph.until(lambda: len(thrusts) > 40)
        report = next_diagnostics(graph, reports, "plant_node: pace")
    assert len(set(thrusts)) > 0.7 * len(thrusts)  # Catching up on one wrench would leave a third.
    assert "cannot keep up" in report.message
    assert float(values(report)["command_age_median_s"]) == 0.02


def test_with_the_default_file_the_observer_takes_its_map_from_the_plant():
    with Graph() as graph:
        graph.start(PlantNode, CONFIG, sim_time=False)
        graph.start(ObserverNode, CONFIG, sim_time=False)
        odometry = graph.record(Odometry, "odom")
        graph.until(lambda: odometry)
    assert odometry[-1].pose.pose.position.z == pytest.approx(0.085, abs=0.1)


def test_where_real_time_priority_is_refused_the_remedy_is_named(monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    assert "rtprio of 20" in raise_priority(20)

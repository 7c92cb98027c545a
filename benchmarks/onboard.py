"""The onboard node's latency, jitter and CPU at 250 Hz, beside bare rclpy relays of the same messages.

This process is the vehicle, in real time. It times each input from just before it is published until the
middleware stamps the first wrench that was begun after it. Needs ROS and Linux.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import WrenchStamped
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField, PointCloud2
from std_srvs.srv import Trigger

from benchmarks.long_requests import Requests
from vtol_obsctl import load_config
from vtol_obsctl import signals as s
from vtol_obsctl.formats.config_file import dump_config
from vtol_obsctl.formats.landmarks import dump_landmarks
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.nodes.runtime.priority import raise_priority
from vtol_obsctl.nodes.topics import outgoing
from vtol_obsctl.recordings.messages import seconds as seconds_of
from vtol_obsctl.sim.plant.world import World
from vtol_obsctl.sim.scenarios import make_scenario
from vtol_obsctl.sim.workload import measure_workload

RATE = 250.0
INPUTS = {"imu/data_raw": Imu, "imu/mag": MagneticField, "landmarks": PointCloud2}
SUBJECTS = {
    "onboard_node, hovering": ["vtol_obsctl.nodes.onboard_node"],
    "relay, at once": ["benchmarks.onboard", "--relay", "at-once"],
    "relay, on a timer": ["benchmarks.onboard", "--relay", "timer"],
}
_USED_NODES: list = []  # kept to the end: destroying the last one between rounds has crashed the middleware
_WARM_UP = 6.0  # s, in which the onboard node takes off
_DRIFT = 1.001  # The sensors have a clock of their own, so their phase against a timer keeps changing.


def take_priority(priority: int) -> None:
    """Programs that it starts do not inherit it."""
    if priority and (refusal := raise_priority(priority)):
        raise SystemExit(refusal)
    if priority:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))


def relay(kind: str, priority: int) -> None:
    """What a ROS tutorial would write, with no mathematics."""
    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(WrenchStamped, "wrench", 10)

    def answer(_: object = None) -> None:
        message = WrenchStamped()
        message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)

    for topic, message_type in INPUTS.items():
        callback = answer if kind == "at-once" else lambda _: None
        node.create_subscription(message_type, topic, callback, qos_profile_sensor_data)
    if kind == "timer":
        node.create_timer(1.0 / RATE, answer)
    take_priority(priority)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


def cpu_seconds(pid: int) -> float:
    return (
        sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9
    )


def measure(
    module: list[str], seconds: float, folder: Path, priority: int, points: int = 0, count: int = 0
) -> dict[str, list[float]]:
    scenario = make_scenario("hover", load_config(find_config()))
    (folder / "map.csv").write_text(dump_landmarks(scenario.landmarks))
    config = scenario.config.updated({"landmarks.map": "map.csv", "supervisor.rock_test": False})
    (folder / "vehicle.yaml").write_text(dump_config(config))
    # Steps of 1 ms, so that the camera's frames arrive at any phase of the ticks.
    world = World(replace(scenario, config=scenario.config.updated({"controller.rate": 1000.0})))
    namespace = f"/benchmark_{uuid.uuid4().hex[:8]}"
    arguments = ["--ros-args", "-r", f"__ns:={namespace}", "--params-file", str(folder / "vehicle.yaml")]
    arguments += ["-p", f"ros.priority:={priority}"]
    module = [*module, "--priority", str(priority)] if "--relay" in module else module
    requests = Requests(points, count, namespace) if points else None
    subject = subprocess.Popen([sys.executable, "-m", *module, *arguments, "--log-level", "error"])
    node = rclpy.create_node("vehicle", namespace=namespace)
    try:
        ways = {
            s.ImuSample: ("imu/data_raw", outgoing.imu_message),
            s.MagneticSample: ("imu/mag", outgoing.magnetic_message),
            s.LandmarkSample: ("landmarks", outgoing.cloud_message),
        }
        publishers = {topic: node.create_publisher(kind, topic, 10) for topic, kind in INPUTS.items()}
        wrenches = node.create_subscription(WrenchStamped, "wrench", print, 100)
        states = node.create_subscription(DiagnosticStatus, "flight_state", print, 100)
        orders = {name: node.create_client(Trigger, name) for name in ("arm", "take_off", "hold")}
        while not (wrenches.get_publisher_count() and publishers["landmarks"].get_subscription_count()):
            if subject.poll() is not None:
                raise SystemExit(f"{module[0]} has ended")
            time.sleep(0.1)
        time.sleep(1.0)

        sent, begun, published = defaultdict(list), [], []
        epoch, cpu, state, asked = time.time(), None, "", 0.0
        while not requests.done if requests else world.time < _WARM_UP + seconds:
            batch = [replace(sample, stamp=epoch + _DRIFT * sample.stamp) for sample in world.step()]
            ready = [(ways[type(sample)][0], ways[type(sample)][1](sample, "")) for sample in batch]
            time.sleep(max(epoch + _DRIFT * world.time - time.time(), 0.0))
            for topic, message in ready:
                before = time.time()
                publishers[topic].publish(message)
                if cpu is not None:
                    sent[topic].append(before)
            if ready:  # Leave the cores to the subject while it answers.
                time.sleep(0.0008)
            while taken := wrenches.handle.take_message(WrenchStamped, True):
                message = deserialize_message(taken[0], WrenchStamped)
                torque = message.wrench.torque
                world.command(message.wrench.force.z, (torque.x, torque.y, torque.z))
                if cpu is not None:
                    begun.append(seconds_of(message.header.stamp))
                    published.append(taken[1]["source_timestamp"] / 1e9)
            if (cpu is None or requests) and world.time > asked + 0.25:
                asked = world.time
                while taken := states.handle.take_message(DiagnosticStatus, False):
                    state = taken[0].name
                if order := {"disarmed": "arm", "armed": "take_off"}.get(state) or (
                    cpu and requests and requests.act(state)
                ):
                    orders[order].call_async(Trigger.Request())
            if cpu is None and world.time >= _WARM_UP:
                cpu = cpu_seconds(subject.pid)
        assert cpu is not None
        result = {"cpu": [(cpu_seconds(subject.pid) - cpu) / seconds], "periods": np.diff(published).tolist()}
        if state and world.on_ground:
            raise SystemExit(f"the vehicle is not in flight but {state}: is the machine too busy?")
        if requests:
            print(requests.summary(published, RATE))
    finally:
        subject.send_signal(signal.SIGINT)  # Killed outright, it would linger in Fast DDS's graph.
        subject.wait()
        if requests:
            requests.close()
        _USED_NODES.append(node)
    for topic, times in sent.items():
        answers = np.searchsorted(begun, times)
        result[topic] = [published[i] - t for i, t in zip(answers, times) if i < len(published)]
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=8.0, help="measured in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--points", type=int, default=0, help="measure instead what a trajectory so long costs, once a round"
    )
    parser.add_argument(
        "--priority", type=int, default=0, help="real-time, for every subject and the vehicle"
    )
    parser.add_argument("--relay", help=argparse.SUPPRESS)
    args, _ = parser.parse_known_args()
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", OPENBLAS_NUM_THREADS="1")
    if args.relay:
        return relay(args.relay, args.priority)
    rclpy.init()
    take_priority(args.priority)
    results: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in SUBJECTS}
    with tempfile.TemporaryDirectory() as folder:
        if args.points:
            measure(
                next(iter(SUBJECTS.values())),
                args.seconds,
                Path(folder),
                args.priority,
                args.points,
                args.rounds,
            )
            return None
        for _ in range(args.rounds):
            for name, module in SUBJECTS.items():
                for key, values in measure(module, args.seconds, Path(folder), args.priority).items():
                    results[name][key] += values

    print("| Subject | Latency: median | 99th | Camera's median | Wrenches/s | Jitter: median | 99th | CPU |")
    print("|---|---|---|---|---|---|---|---|")
    medians = []
    for name, result in results.items():
        latency = 1e3 * np.percentile([x for topic in INPUTS for x in result[topic]], (50, 99))
        jitter = 1e3 * np.percentile(np.abs(np.array(result["periods"]) - 1.0 / RATE), (50, 99))
        ticks = "no ticks | " if "at once" in name else f"{jitter[0]:.2f} ms | {jitter[1]:.2f} ms"
        camera, rate = 1e3 * np.median(result["landmarks"]), 1.0 / np.mean(result["periods"])
        print(
            f"| {name} | {latency[0]:.2f} ms | {latency[1]:.2f} ms | {camera:.2f} ms | {rate:.0f} | {ticks} "
            f"| {100 * np.mean(result['cpu']):.0f} % |"
        )
        medians.append(latency[0])
    ours, at_once, timed = medians
    print(f"Median over the relay's: {ours / at_once:.2f} (at once), {ours / timed:.2f} (on a timer)")
    print(f"`check` expects {measure_workload(load_config(find_config())).at(RATE):.0%} of a core")
    ours, _, timed = (RATE * max(result["periods"]) for result in results.values())
    print(f"Longest period, in ticks: {ours:.1f}; the timer relay's: {timed:.1f}")


if __name__ == "__main__":
    main()

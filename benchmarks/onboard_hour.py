"""Whether anything grows while the onboard node flies from goal to goal for a simulated hour. Needs ROS.

The plant shares the process, in lockstep, so the figures bound the growth of both.
"""

import argparse
import gc
import math
import os
import time
import uuid
from pathlib import Path

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage

from vtol_obsctl import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.geometry import IDENTITY
from vtol_obsctl.nodes.onboard_node import OnboardNode
from vtol_obsctl.nodes.plant_node import PlantNode
from vtol_obsctl.nodes.runtime import runner
from vtol_obsctl.nodes.runtime.base import Every
from vtol_obsctl.nodes.topics.outgoing import pose_message
from vtol_obsctl.signals import PoseSample

_ROWS = 6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0)
    parser.add_argument("--rate", type=float, default=250.0, help="of the controller; the IMU has half of it")
    args = parser.parse_args()
    end = 60.0 * args.minutes
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    ros = {"lockstep": True, "scenario": "hover", "real_time_factor": 0.0}
    imu = {"accelerometer.rate": args.rate / 2, "magnetometer.rate": args.rate / 2}
    config = load_config(find_config()).updated({"ros": ros, "controller.rate": args.rate, "sensors": imu})
    namespace = f"__ns:=/benchmark_{uuid.uuid4().hex[:8]}"
    with runner.context(
        ["hour", "--ros-args", "-r", namespace, "-r", "/clock:=clock", "--log-level", "warn"]
    ):
        onboard, plant = OnboardNode(config=config), PlantNode(config=config)
        goals = plant.create_publisher(PoseStamped, "goal_pose", 1)
        plant.create_subscription(PathMessage, "path", lambda _: None, 1, raw=True)
        goal_due, row_due = Every(0.05), Every(_ROWS / end)
        last = [0.0, time.process_time()]
        print("| Minutes | Memory | Python objects | CPU per tick | Height |\n|---|---|---|---|---|")

        def done() -> bool:
            t = plant.world.time
            if goal_due.due(t) and t > 10.0:
                goals.publish(pose_message(PoseSample(0.0, (math.sin(t), math.cos(t), 2.0), IDENTITY), "map"))
            if row_due.due(t) and t > 1.0:
                cost = (time.process_time() - last[1]) / ((t - last[0]) * config.controller.rate)
                gc.collect()
                memory = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
                print(
                    f"| {t / 60:.0f} | {memory / 1e6:.1f} MB | {len(gc.get_objects())} | {1e3 * cost:.2f} ms "
                    f"| {plant.world.truth.position[2]:.1f} m |",
                    flush=True,
                )
                last[:] = t, time.process_time()
            return t >= end

        runner.spin([onboard, plant], done)


if __name__ == "__main__":
    main()

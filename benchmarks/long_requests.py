"""What a long trajectory costs the ticks, for `benchmarks.onboard --points`.

One longest period says little, since any machine stalls now and then. So the request is repeated, each time
beside an equally long stretch with none, and the medians of their longest periods are compared. The planner
is a process of its own, as it is in use; as a thread it would stall the simulated vehicle.
"""

import math
import subprocess
import sys
import time

import numpy as np
import rclpy
from geometry_msgs.msg import Transform
from rclpy.serialization import serialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from vtol_obsctl.nodes.topics import outgoing

_PAUSE = 1.6  # s after a hold, so that the requests are no stream
_PATIENCE = 120.0  # s


class Requests:
    def __init__(self, points: int, count: int, namespace: str) -> None:
        command = [sys.executable, "-m", __name__, str(points), namespace]
        self._planner = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._planner.stdout.readline()
        self._count, self._sent_at, self._quiet_until = count, None, 0.0
        self.windows: list[tuple[float, float, float]] = []  # sent, followed, and the quiet one's end

    @property
    def done(self) -> bool:
        return len(self.windows) == self._count and time.time() > self._quiet_until

    def act(self, state: str) -> str | None:
        """Call it a few times a second. Returns a service to call."""
        now = time.time()
        if self._sent_at is None and now > self._quiet_until and len(self.windows) < self._count:
            self._sent_at = now
            self._planner.stdin.write(b"\n")
        elif self._sent_at and state == "following":
            self._quiet_until = now + _PAUSE + (now - self._sent_at)
            self.windows.append((self._sent_at, now, self._quiet_until))
            self._sent_at = None
            return "hold"
        elif self._sent_at and now > self._sent_at + _PATIENCE:
            raise SystemExit(f"the vehicle does not follow the trajectory, but is {state}")
        return None

    def close(self) -> None:
        self._planner.stdin.close()
        self._planner.wait()

    def summary(self, published: list[float], rate: float) -> str:
        times, periods = np.array(published[1:]), rate * np.diff(published)
        busy, quiet = (
            [periods[(times > start) & (times < end)].max() for start, end in spans]
            for spans in (
                [(sent, followed) for sent, followed, _ in self.windows],
                [(followed + _PAUSE, end) for _, followed, end in self.windows],
            )
        )
        wait = np.median([followed - sent for sent, followed, _ in self.windows])
        return (
            f"Longest periods, in ticks: {np.round(busy, 1)} with a request, {np.round(quiet, 1)} without\n"
            f"A request takes {wait:.1f} s, and stalls the ticks for at most {np.median(busy) - 1.0:.1f}; "
            f"with none they stall for {np.median(quiet) - 1.0:.1f} (medians)"
        )


def _plan(points: int, namespace: str) -> None:
    message = MultiDOFJointTrajectory()
    for index in range(points):
        point = MultiDOFJointTrajectoryPoint(transforms=[Transform()])
        place = point.transforms[0].translation
        place.x, place.z = 0.5 * math.sin(0.005 * index), 1.5
        outgoing.set_stamp(point.time_from_start, 0.01 * index)
        message.points.append(point)
    data = serialize_message(message)
    rclpy.init()
    publisher = rclpy.create_node("planner", namespace=namespace).create_publisher(
        type(message), "trajectory", 1
    )
    print(flush=True)
    for _ in sys.stdin:
        publisher.publish(data)


if __name__ == "__main__":
    _plan(int(sys.argv[1]), sys.argv[2])

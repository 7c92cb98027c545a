"""What the frontend, the supervisor and a new trajectory cost, over the work that they surround."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.rig import Rig
from vtol_obsctl import Controller, Observer
from vtol_obsctl import signals as s
from vtol_obsctl.trajectory.interpolation import timed_points
from vtol_obsctl.trajectory.splines import FigureOfEight


class Stopwatch:
    def __init__(self) -> None:
        self.times: list[float] = []

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        start = time.thread_time()
        result = function(*arguments)
        self.times.append(time.thread_time() - start)
        return result


def main() -> None:
    rig = Rig(airborne=FigureOfEight((0.0, 0.0, 2.0), duration=60.0))
    frontend, supervisor, world = rig.frontend, rig.supervisor, rig.world
    observer, controller = Observer(rig.config), Controller(rig.config)

    def through_frontend(samples: list[s.Sample]) -> s.State | None:
        for sample in samples:
            frontend.receive(world.time, sample)
        return frontend.estimate(world.time)

    def directly(samples: list[s.Sample]) -> None:
        for x in samples:
            if isinstance(x, s.WrenchSample):
                observer.add_command(x.stamp, x.thrust, x.torque)
            elif isinstance(x, s.ImuSample):
                observer.add_accelerometer(x.stamp, x.specific_force)
            elif isinstance(x, s.MagneticSample):
                observer.add_magnetometer(x.stamp, x.field)
            elif isinstance(x, s.PoseSample):
                observer.add_pose(x.stamp, x.position, x.quaternion_xyzw)
        observer.estimate(world.time)

    wrapped, bare, supervised, controlled = (Stopwatch() for _ in range(4))
    sent: list[s.Sample] = []
    while world.time < 12.0:
        samples = sent + world.step()
        state = wrapped(through_frontend, samples)
        bare(directly, samples)
        command = supervised(supervisor.step, world.time, state)
        controlled(controller.step, world.time, state, supervisor.reference)
        world.command(command.thrust, command.torque)
        sent = [s.WrenchSample(world.time, command.thrust, command.torque)]
    tick = np.mean(wrapped.times) + np.mean(supervised.times)
    print(f"frontend over the bare observer: {sum(wrapped.times) / sum(bare.times):.2f}")
    print(f"supervisor over the bare controller: {sum(supervised.times) / sum(controlled.times):.2f}")
    print(f"one tick of both: {1e3 * tick:.2f} ms. In such ticks:\n")

    print("| Points | Build and vet (any thread) | Join (control thread) |\n|---|---|---|")
    for count in (1, 40, 5000, 50000):
        prepare, join = Stopwatch(), Stopwatch()
        for repeat in range(7):
            t = 0.05 * np.arange(count) + repeat
            places = np.column_stack((np.sin(t), np.cos(t), 2.0 + 0.0 * t))
            velocities = np.column_stack((np.cos(t), -np.sin(t), 0.0 * t))
            arguments = t, places, 0.0, velocities
            vetted = prepare(lambda *given: supervisor.vet(timed_points(*given)), *arguments)
            accepted, reason = join(supervisor.follow, world.time, vetted)
            if not accepted:
                raise RuntimeError(reason)
        print(f"| {count} | {np.median(prepare.times) / tick:.1f} | {np.median(join.times) / tick:.1f} |")


if __name__ == "__main__":
    main()

"""What can be said of a flight on each tick. A monitor reports conditions, and changes only itself."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from vtol_obsctl import geometry as g
from vtol_obsctl.criteria import Timer
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.supervisor.sortie import Sortie
from vtol_obsctl.supervisor.states import Condition, Phase, Report
from vtol_obsctl.vehicle import Vehicle

_CLEAR_HEIGHT = 0.25  # m; from lower, stopping the rotors does no harm
_STUCK_GAP = 0.6  # m under the reference, by which the controller has tried hard
_MODEL_DEPTH = 0.2  # m under the take-off, by which a reckoned descent must have met the ground
_BLIND_DEPTH = 0.5  # m; the same for a blind estimate
_CONVERGING = 2.0  # s that an observer needs when it starts in the air
_JUMP = 0.15  # m; more in one tick is a change of the estimate, not of the vehicle's place
_CORRECTION = 0.02  # m; less is the ordinary pull of a pose
_SETTLING = 0.4  # s for which the estimate keeps jumping once poses return
_REJOINING = 2.0  # s more, in which a vehicle that strayed while blind is still being slowed
_RECOVERY = 1.0  # s of poses before the flight goes on
_OVERTURNED = 1.0  # s; a vehicle that can recover has done so by then
_SNAGGED = 0.5  # s; longer than a gust or a bump
_SNAG_LEVER = 0.6  # radii of gyration; no centre of mass is that far off
_FENCE_SLACK = 0.05  # m either way, so that noise does not cross the fence
_LONGEST_OUTSIDE = 5.0  # s
_ASTRAY = 0.2  # s; longer than a jump takes to be absorbed


class Tick(NamedTuple):
    """What a monitor may read, beside the sortie."""

    t: float
    dt: float
    phase: Phase
    phase_since: float
    odometry_age: float  # of the last odometry, from which a stale estimate is reckoned
    thrust: float  # the last command's


class LiftOff:
    def __init__(self, config: Config) -> None:
        self._max_tilt = config.supervisor.max_ground_tilt
        self._clear_height = min(_CLEAR_HEIGHT, 0.5 * config.supervisor.take_off_height)
        self.clear = False  # whether it has been

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        z = sortie.estimate.position[2]
        self.clear = self.clear or sortie.ground is None or z - sortie.ground > self._clear_height
        if self.clear:
            yield Condition.CLEAR, ""
        elif (tilt := g.tilt(sortie.estimate.attitude)) > self._max_tilt:
            yield Condition.TIPPED, f"tipped by {math.degrees(tilt):.0f} degrees"
        elif sortie.wanted[0, 2] - z > _STUCK_GAP or sortie.guidance.finished(tick.t):
            yield Condition.STUCK, "it does not lift"


class Link:
    """The odometry's arrival."""

    def __init__(self, config: Config) -> None:
        self._given = config.supervisor

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        age = tick.odometry_age
        if age <= self._given.odometry_timeout:
            yield Condition.ODOMETRY_FRESH, ""
            return
        yield Condition.ODOMETRY_STALE, "no odometry: descending on the model alone"
        if depth(sortie) > _MODEL_DEPTH:
            yield Condition.ODOMETRY_GONE, f"no odometry for {age:.1f} s, and it should be on the ground"
        elif age > self._given.dead_reckoning_time:
            yield (
                Condition.ODOMETRY_GONE,
                f"no odometry for {age:.1f} s, and the model can no longer be trusted",
            )


class Camera:
    def __init__(self, config: Config) -> None:
        self._given, pose = config.supervisor, config.sensors.pose
        self._blind_after = pose.blind_after
        self._due = pose.latency + 1.0 / pose.rate  # the age at which a pose is normally replaced
        self._has_accelerometer = config.sensors.accelerometer is not None
        self._seeing = Timer()

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        age, given = sortie.estimate.pose_age, self._given
        if self._seeing.update(tick.t, age <= self._blind_after) >= _RECOVERY:
            yield Condition.CAMERA_BACK, "the camera is back"
            if sortie.guidance.is_paused:
                yield Condition.RESUMABLE, "the camera is back"
        if age <= self._blind_after:
            return
        overdue = age - self._due
        words = f"no pose for {overdue:.1f} s"
        if overdue > given.coast_time:
            yield Condition.CAMERA_LOST, words
        if overdue > given.coast_time + given.blind_hold_time:
            yield Condition.CAMERA_GONE, words
        if overdue > given.coast_time and not self._has_accelerometer:
            yield Condition.SENSELESS, f"{words}, and no accelerometer"
        if depth(sortie) > _BLIND_DEPTH and not self._has_accelerometer:
            yield Condition.BURIED, "blind, and it should be on the ground"


class Tracking:
    """The estimate against its own past, and against the reference."""

    def __init__(self, config: Config, sortie: Sortie) -> None:
        self._given, self._blind_after = config.supervisor, config.sensors.pose.blind_after
        self._judged_from = sortie.began + (_CONVERGING if sortie.ground is None else 0.0)
        self._astray = Timer()
        self.doubted_until = -math.inf  # the estimate may jump until then

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        t, estimate = tick.t, sortie.estimate
        stale, blind = tick.odometry_age > self._given.odometry_timeout, estimate.pose_age > self._blind_after
        if stale or blind:
            self.doubted_until = t + _SETTLING
        if t < self._judged_from:
            return
        if not stale and math.isfinite(sortie.before.time):
            yield from self._jump(t, sortie)
        error = math.dist(estimate.position, sortie.wanted[0, :3].tolist())
        if self._astray.update(t, error > self._given.max_tracking_error) >= _ASTRAY:
            self._astray.update(t, False)
            rejoining = not blind and t < self.doubted_until + _REJOINING
            yield Condition.DRIFTED if rejoining else Condition.ASTRAY, f"{error:.1f} m from the reference"

    def _jump(self, t: float, sortie: Sortie) -> Iterator[Report]:
        before, estimate = sortie.before, sortie.estimate
        size = math.dist(
            estimate.position, g.add(before.position, before.velocity, estimate.time - before.time)
        )
        if t < self.doubted_until:
            if estimate.pose_age < before.pose_age and size > _CORRECTION:
                yield Condition.JUMPED, ""
        elif size > self._given.max_tracking_error:
            yield Condition.MAP_MOVED, f"the estimate jumped by {size:.1f} m"
        elif size > _JUMP:
            yield Condition.JUMPED, ""


class Attitude:
    def __init__(self, config: Config) -> None:
        self._max_tilt = config.controller.max_tilt + config.supervisor.tilt_margin
        self._tilted = Timer()

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        tilt = g.tilt(sortie.estimate.attitude)
        lasted = self._tilted.update(tick.t, tilt > self._max_tilt)
        if lasted >= 0.0:
            yield Condition.TILTED, f"tilted by {math.degrees(tilt):.0f} degrees"
        if lasted >= _OVERTURNED:
            yield Condition.OVERTURNED, f"tilted by {math.degrees(tilt):.0f} degrees for a second"


class Load:
    """Caught in a net or under a ceiling, the controller would go on to full thrust."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._weight = vehicle.weight
        self._most_torque = (
            _SNAG_LEVER * vehicle.weight * math.sqrt(vehicle.principal_inertia[0] / vehicle.mass)
        )
        self._snagged = Timer()

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        estimate = sortie.estimate
        held = math.hypot(*estimate.torque[:2]) > self._most_torque or estimate.force[2] < -self._weight
        if self._snagged.update(tick.t, held) >= _SNAGGED:
            yield Condition.SNAGGED, "something is holding it: the force or torque is beyond any model error"


class Geofence:
    def __init__(self, config: Config, lift_off: LiftOff) -> None:
        self._margin, self._lift_off = config.supervisor.fence_margin, lift_off
        self._outside = Timer()

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        excess = sortie.fence.excess(sortie.estimate.position) if self._lift_off.clear else 0.0
        lasted = self._outside.update(tick.t, excess > _FENCE_SLACK)
        if excess < -_FENCE_SLACK:
            yield Condition.INSIDE, ""
        elif lasted >= 0.0:
            yield Condition.OUTSIDE, "left the geofence: turning back"
            if excess > self._margin or lasted > _LONGEST_OUTSIDE:
                yield Condition.FAR_OUTSIDE, f"{excess:.1f} m outside the geofence"


class Progress:
    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        if tick.phase in (Phase.CLIMBING, Phase.FOLLOWING) and sortie.guidance.ended(tick.t):
            yield Condition.ARRIVED, ""


def depth(sortie: Sortie) -> float:
    """How far the estimate is under the place of take-off."""
    return -math.inf if sortie.ground is None else sortie.ground - sortie.estimate.position[2]

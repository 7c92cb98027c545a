"""The one way from samples to the observer, for the nodes, the simulation and replay alike."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl import signals as s
from vtol_obsctl.estimation.observer import Observer
from vtol_obsctl.geometry import Array
from vtol_obsctl.inputs import health
from vtol_obsctl.inputs.handling import Handling
from vtol_obsctl.inputs.health import ERROR, OK, WARN, Input, InputReport
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.vision.camera import Camera
from vtol_obsctl.vision.pose import FeatureLocator

_JUMP_BACK = 0.1  # s
_JUDGING_PERIOD = 0.2  # s
_MAX_POINTS = 10_000
_POSE_SOURCES = ("pose", "landmarks", "features")
_MALFORMED = (TypeError, ValueError, OverflowError, IndexError)


class Frontend:
    """Checks each sample's stamp and ids, hands it to the observer, and keeps count.

    Nothing here raises for a bad sample. `now` is the time of arrival, on the clock of the stamps.
    When it jumps back, `observer` is replaced by a new one.
    """

    def __init__(self, config: Config, landmarks: Mapping[int, Array] | None = None) -> None:
        self.observer = Observer(config)
        self._config, self.landmarks = config, landmarks or {}
        self._history = config.observer.history
        self._ids = np.array(sorted(self.landmarks), dtype=np.int64)
        self._places = np.array([self.landmarks[i] for i in self._ids.tolist()], dtype=float)
        sensors = config.sensors
        self._mount = None
        if sensors.camera:
            R_body_camera = np.array(g.rotation_matrix(g.quaternion_from_rpy(sensors.camera.orientation_rpy)))
            self._mount = R_body_camera.T, np.array(sensors.camera.position)
        self._camera: Camera | None = None
        self._locator: FeatureLocator | None = None

        accelerometer, magnetometer, pose = sensors.accelerometer, sensors.magnetometer, sensors.pose
        self._inputs = {name: Input(name, name, pose.rate, pose.latency) for name in _POSE_SOURCES} | {
            "imu": Input("imu", "imu/data_raw", accelerometer.rate if accelerometer else None, 0.02),
            "magnetometer": Input(
                "magnetometer", "imu/mag", magnetometer.rate if magnetometer else None, 0.02
            ),
            "command": Input("command", "wrench", None),
        }
        self._reads_gyro = sensors.gyro.mode != "unused"
        routes: list[tuple[type, str, Callable[[Any], bool], object]] = [
            (s.PoseSample, "pose", self._add_pose, True),
            (s.LandmarkSample, "landmarks", self._add_landmarks, True),
            (s.PairedSample, "landmarks", self._add_pairs, True),
            (s.RateSample, "imu", self._add_rate, self._reads_gyro),
            (s.FeatureSample, "features", self._add_features, True),
            (s.ImuSample, "imu", self._add_imu, accelerometer or self._reads_gyro),
            (s.MagneticSample, "magnetometer", self._add_field, magnetometer),
            (s.WrenchSample, "command", self._add_command, config.vehicle),
        ]
        self._routes = {kind: (self._inputs[name], add) for kind, name, add, used in routes if used}
        self._supervised = self._flying = False  # by the supervisor's word
        self._handling = Handling(config)
        self._now = -math.inf
        self._jumps, self._jumped_at = 0, -math.inf
        self._state: s.State | None = None
        self._last_pose: tuple[float, ...] = ()
        self._poses_vary = False
        self._judged = -math.inf, ""

    def receive(self, now: float, sample: s.Sample) -> None:
        if now != self._now and not self._tick(now):
            return
        route = self._routes.get(type(sample))
        if route is None:
            if isinstance(sample, s.ContactSample):
                self._set_contact(now, sample)
            return
        source, add = route
        source.received += 1
        source.arrivals.append(now)
        try:
            if fault := self._stamp_fault(now, sample, source):
                source.drop(fault)
            elif add(sample):
                source.last_used = now
        except _MALFORMED:
            source.drop("malformed")

    def drop(self, name: str, reason: str) -> None:
        """Count a message that could not be made into a sample."""
        source = self._inputs.get(name) or self._inputs.setdefault(name, Input(name, name, None))
        source.received += 1
        if self._now > -math.inf:
            source.arrivals.append(self._now)
        source.drop(reason)

    def set_camera(self, camera: Camera) -> None:
        """The calibration for `features`. Repeating the same one costs nothing."""
        if self.landmarks and (self._camera is None or not camera.same_as(self._camera)):
            self._locator = FeatureLocator(self._config, self.landmarks, camera)
        self._camera = camera

    def estimate(self, now: float) -> s.State | None:
        if now != self._now and not self._tick(now):
            return None
        try:
            self._state = self.observer.estimate(now)
        except (ArithmeticError, ValueError):  # Whatever led to it, a new start beats a dead node.
            self.observer.drops["pose", health.OBSERVER_FAILED] += 1
            self._restart(now)
        if self._supervised and self._handling.update(None if self._flying else self._state):
            self.observer.set_on_ground(now, not (self._flying or self._handling.moved))
        return self._state

    def drops(self) -> Counter[tuple[str, str]]:
        """Everything that was dropped, here or in the observer, by input and reason."""
        total: Counter[tuple[str, str]] = Counter()
        for name, source in self._inputs.items():
            total.update({(name, why): n for why, n in (source.drops + self._observer_drops(name)).items()})
        total["clock", "jumped back"] = self._jumps
        return +total

    def diagnostics(self, now: float) -> list[InputReport]:
        """A report for each input that is configured or has been heard, and for the clock if it is amiss."""
        sources = [self._inputs[name] for name in _POSE_SOURCES if self._inputs[name].received]
        seeing = self._state is None or self._state.pose_age < self._inputs["pose"].patience + self._history
        reports = [source.report(now, self._observer_drops(source.name), seeing) for source in sources]
        if any(report.level < ERROR for report in reports):  # One source of poses is enough.
            reports = [replace(report, level=min(report.level, WARN)) for report in reports]
        if not sources:
            silent = self._inputs["landmarks" if self.landmarks else "pose"].report(now, Counter())
            reports.append(replace(silent, topic="landmarks or features") if self.landmarks else silent)

        believed = self.observer.health()
        expected = {source.name for source, _ in self._routes.values()}
        for name, source in self._inputs.items():
            if name in _POSE_SOURCES or not (name in expected or source.received):
                continue
            report = source.report(now, self._observer_drops(name))
            if name == "command" and report.level == ERROR:
                report = replace(
                    report, level=WARN, message=report.message + "; the vehicle model is not used"
                )
            elif name == "magnetometer" and report.level < ERROR and believed[name] not in ("ok", "unused"):
                report = replace(report, level=WARN, message=f"not believed: {believed[name]}")
            elif name not in expected:
                report = replace(report, level=min(report.level, WARN))
            reports.append(report)
        if self._reads_gyro:
            verdict = (OK, "ok") if believed["gyro"] == "ok" else (WARN, f"not believed: {believed['gyro']}")
            imu = next(report for report in reports if report.name == "imu")
            reports.append(replace(imu, name="gyro", level=verdict[0], message=verdict[1], drops={}))
        return reports + self._clock_reports(now)

    def problem(self, now: float) -> str:
        """Why the inputs are not fit to fly on; empty if they are."""
        return next((f"{r.topic}: {r.message}" for r in self.diagnostics(now) if r.level == ERROR), "")

    def recent_problem(self, now: float) -> str:
        """The same, but cheap enough for every tick."""
        if not 0.0 <= now - self._judged[0] < _JUDGING_PERIOD:
            self._judged = now, self.problem(now)
        return self._judged[1]

    def _clock_reports(self, now: float) -> list[InputReport]:
        if now == 0.0 and any(source.drops[health.OTHER_CLOCK] for source in self._inputs.values()):
            verdict = ERROR, "stands at zero: use_sim_time is set, but nothing publishes the clock"
        elif self._jumps and now - self._jumped_at < 5.0:
            verdict = WARN, "jumped back: a bag has looped, or the clock was set"
        elif self._jumps:
            verdict = OK, "ok"
        else:
            return []
        return [InputReport("clock", "/clock", *verdict, 0.0, math.nan, 0, {"jumped back": self._jumps})]

    def _observer_drops(self, name: str) -> Counter[str]:
        """The observer names the sensors, and calls whatever it has reconstructed a pose."""
        busiest = max(_POSE_SOURCES, key=lambda source: self._inputs[source].received)
        owners = {"pose": busiest, "accelerometer": "imu", "gyro": "imu"}
        drops: Counter[str] = Counter()
        for (sensor, reason), count in self.observer.drops.items():
            if owners.get(sensor, sensor) == name:
                drops[reason] += count
        return drops

    def _tick(self, now: float) -> bool:
        if not -1e11 < now < 1e11:
            return False
        if now < self._now - _JUMP_BACK:
            self._jumps, self._jumped_at = self._jumps + 1, now
            self._restart(now)
            for source in self._inputs.values():
                source.forget_times()
        self._now = now
        return True

    def _restart(self, now: float) -> None:
        drops, self.observer, self._state = self.observer.drops, Observer(self._config), None
        self.observer.drops.update(drops)
        self.observer.set_on_ground(now, self._supervised and not self._flying)

    def _stamp_fault(self, now: float, sample: s.Sample, source: Input) -> str:
        stamp = sample.stamp
        age = now - stamp
        if source.name in _POSE_SOURCES:
            age += self._config.sensors.pose.stamp_delay
        if not -s.MAX_LEAD <= age < self._history:  # A zero stamp passes in a clock's first moments.
            if not math.isfinite(stamp):
                return health.BAD_STAMP
            fault = health.why_untimely(stamp, age)
            if fault in (health.FUTURE_STAMP, health.TOO_LATE):
                source.latencies.append(age)
            return fault
        # Under a coarse clock commands share stamps, and the later one is what the rotors get.
        # A rate shares the accelerometer's.
        if not isinstance(sample, s.WrenchSample | s.RateSample):
            if stamp in source.stamps:
                return health.REPEATED_STAMP
            source.stamps.append(stamp)
        source.latencies.append(age)
        return ""

    def _set_contact(self, now: float, sample: s.ContactSample) -> None:
        self._supervised, self._flying = True, not sample.on_ground
        since = max(sample.stamp, now - 0.95 * self._history) if sample.stamp < now else now
        self.observer.set_on_ground(since, sample.on_ground and not self._handling.moved)

    def _add_pose(self, sample: s.PoseSample) -> bool:
        # A tracker that has lost its target may repeat the last pose under fresh stamps.
        pose = g.vector(sample.position) + g.quaternion(sample.quaternion_xyzw)
        if pose != self._last_pose:
            self._last_pose, self._poses_vary = pose, bool(self._last_pose)
        elif self._flying and self._poses_vary:
            return self._refuse("pose", health.FROZEN)
        return self.observer.add_pose(sample.stamp, pose[:3], pose[3:], sample.covariance)

    def _add_landmarks(self, sample: s.LandmarkSample) -> bool:
        if not self.landmarks:
            return self._refuse("landmarks", health.NO_MAP)
        ids, points = np.asarray(sample.ids), np.asarray(sample.points, dtype=float)
        weights = None if sample.weights is None else np.asarray(sample.weights, dtype=float)
        if not ids.size and not points.size:
            return self._refuse("landmarks", "no landmark")
        if ids.ndim != 1 or ids.dtype.kind not in "iu" or points.shape != (len(ids), 3):
            return self._refuse("landmarks", "malformed")
        if len(ids) > _MAX_POINTS:
            return self._refuse("landmarks", f"over {_MAX_POINTS} points")
        rows = np.minimum(np.searchsorted(self._ids, ids), len(self._ids) - 1)
        known = self._ids[rows] == ids
        if not known.all():
            self._inputs["landmarks"].drop(health.UNKNOWN_ID, int((~known).sum()))
            if not known.any():
                return False
            rows, points, weights = rows[known], points[known], None if weights is None else weights[known]
        if self._mount:
            with np.errstate(invalid="ignore", over="ignore"):  # The observer counts what is not finite.
                points = points @ self._mount[0] + self._mount[1]
        return self.observer.add_landmarks(sample.stamp, self._places[rows], points, weights)

    def _add_pairs(self, sample: s.PairedSample) -> bool:
        return self.observer.add_landmarks(
            sample.stamp, sample.points_world, sample.points_body, sample.weights
        )

    def _add_features(self, sample: s.FeatureSample) -> bool:
        if self._locator is None:
            return self._refuse("features", health.NO_CAMERA if self.landmarks else health.NO_MAP)
        if len(sample.ids) > _MAX_POINTS:
            return self._refuse("features", f"over {_MAX_POINTS} points")
        fix, source = self._locator.locate(sample, self._state), self._inputs["features"]
        for name in fix.rejected:
            source.drop(name)
        if fix.unknown:
            source.drop(health.UNKNOWN_ID, fix.unknown)
        if fix.pose is None:
            return self._refuse("features", fix.reason)
        return self.observer.add_pose(sample.stamp, fix.pose.position, fix.pose.attitude, fix.pose.covariance)

    def _add_imu(self, sample: s.ImuSample) -> bool:
        used = self.observer.add_accelerometer(sample.stamp, sample.specific_force)
        if self._reads_gyro and sample.angular_velocity is not None:
            used |= self.observer.add_gyro(sample.stamp, sample.angular_velocity)
        return used

    def _add_rate(self, sample: s.RateSample) -> bool:
        return self.observer.add_gyro(sample.stamp, sample.angular_velocity)

    def _add_field(self, sample: s.MagneticSample) -> bool:
        return self.observer.add_magnetometer(sample.stamp, sample.field)

    def _add_command(self, sample: s.WrenchSample) -> bool:
        self._handling.powered = sample.thrust > 0.0
        if self._handling.moved and not self._handling.powered:
            return True  # The model would take a vehicle with no thrust to be falling.
        return self.observer.add_command(sample.stamp, sample.thrust, sample.torque)

    def _refuse(self, name: str, reason: str) -> bool:
        self._inputs[name].drop(reason)
        return False

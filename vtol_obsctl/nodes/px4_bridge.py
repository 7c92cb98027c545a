"""Between this package's topics and PX4's. It never arms PX4, and never changes its mode."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, MagneticField

from vtol_obsctl.errors import InputError
from vtol_obsctl.inputs.ages import Ages
from vtol_obsctl.nodes.runtime.base import Every, Node
from vtol_obsctl.nodes.runtime.runner import run
from vtol_obsctl.nodes.topics import backup, outgoing, wire
from vtol_obsctl.nodes.topics.diagnostics import ERROR, OK, WARN, Diagnostics, status, values_of
from vtol_obsctl.px4 import conventions as px4
from vtol_obsctl.px4.gyro_comparison import GyroComparison
from vtol_obsctl.px4.offboard import OffboardGate
from vtol_obsctl.recordings import messages
from vtol_obsctl.signals import Backup, WrenchSample

try:
    from px4_msgs import msg as px4_msgs
except ImportError:
    px4_msgs = None

_FORCE = 21196.0  # MAVLink's word for disarming even in flight
_LAST_STAMP = 2.0**31  # s; a ROS stamp holds no more
_HEARTBEAT_RATE = 50.0  # Hz; more only keeps setpoints waiting, since PX4 reads its link in turns
_WORD_RATE = 20.0  # Hz
_SAMPLING = 0.005  # s; PX4 sends its outputs every 10 ms, so each stands for the 5 ms before it too


def require_px4_msgs() -> None:
    if px4_msgs is None:
        raise InputError("px4_msgs is not installed: build the branch of PX4/px4_msgs that fits your PX4")
    if not hasattr(px4_msgs.OffboardControlMode, "thrust_and_torque"):
        raise InputError("this px4_msgs has no thrust_and_torque mode: PX4 1.15 or newer is needed")


class Px4Bridge(Node):
    KEEPS_GOING = REAL_TIME = True

    def __init__(self, **options: Any) -> None:
        require_px4_msgs()
        super().__init__("px4_bridge", **options)
        self._scaling = px4.Setpoints(self.config)
        patience = max(self.config.supervisor.odometry_timeout, 3.0 / self.config.ros.telemetry_rate)
        self._gate = OffboardGate(self.config.px4.setpoint_timeout, patience)
        self._drops: Counter[str] = Counter()
        self._target = 0, 0
        self._time = self.steady or self.now  # of the time-outs, which PX4 counts on a simulation's clock too
        self._word = Backup(False, False, False)
        self._shadow, self._seeing, self._has_magnetometer = False, True, False
        self._ages, self._comparison = Ages(), GyroComparison()
        self._link_delay, self._sent_stamp = self.config.px4.link_delay, 0

        self._heartbeat = px4_msgs.OffboardControlMode(thrust_and_torque=True)
        self._thrust, self._torque = px4_msgs.VehicleThrustSetpoint(), px4_msgs.VehicleTorqueSetpoint()
        self._odometry = px4_msgs.VehicleOdometry()
        self._heartbeat_out = self._to_px4(px4_msgs.OffboardControlMode, "offboard_control_mode")
        self._thrust_out = self._to_px4(px4_msgs.VehicleThrustSetpoint, "vehicle_thrust_setpoint")
        self._torque_out = self._to_px4(px4_msgs.VehicleTorqueSetpoint, "vehicle_torque_setpoint")
        self._odometry_out = self._to_px4(px4_msgs.VehicleOdometry, "vehicle_visual_odometry")
        self._command_out = self._to_px4(px4_msgs.VehicleCommand, "vehicle_command")
        self._imu_out = self.advertise(Imu, "imu/data_raw")
        self._field_out = self.advertise(MagneticField, "imu/mag")
        self._odometry_due = Every(self.config.ros.telemetry_rate)
        self._heartbeat_due, self._word_due = Every(_HEARTBEAT_RATE), Every(_WORD_RATE)
        self._word_out = self.advertise(DiagnosticStatus, backup.STATE)
        self._applied_out = self.advertise(WrenchStamped, backup.APPLIED)

        self._status_in = self._from_px4(px4_msgs.VehicleStatus, "vehicle_status", self._take_status)
        self._from_px4(px4_msgs.VehicleControlMode, "vehicle_control_mode", self._take_control_mode)
        self._from_px4(px4_msgs.VehicleLandDetected, "vehicle_land_detected", self._take_land_detected)
        self.subscribe(DiagnosticStatus, "flight_state", self._take_flight_state, latched=True)
        self._from_px4(px4_msgs.SensorCombined, "sensor_combined", self._take_imu)
        self.subscribe(WrenchStamped, "wrench", self._take_wrench, depth=1, raw=True)
        self._motors_in = self._from_px4(px4_msgs.ActuatorMotors, "actuator_motors", self._take_motors)
        self._field_in = self._from_px4(
            px4_msgs.VehicleMagnetometer, "vehicle_magnetometer", self._take_field
        )
        self.subscribe(Odometry, "odom", self._take_odometry, depth=1)
        self.create_timer(0.01, self._watch, clock=self.steady_clock)
        Diagnostics(self, self._report)

    def close(self) -> None:
        while wrench := self._gate.levelling(float("inf"), self._scaling.weight):
            self._send(wrench, self.now())

    def _to_px4(self, kind: type, name: str) -> Any:
        return self.advertise(kind, px4.topic(self.config.px4.prefix, f"in/{name}", kind), depth=1)

    def _from_px4(self, kind: type, name: str, callback: Callable[[Any], None]) -> Any:
        return self.subscribe(kind, px4.topic(self.config.px4.prefix, f"out/{name}", kind), callback, depth=5)

    def _take_status(self, message: Any) -> None:
        offboard = message.nav_state == message.NAVIGATION_STATE_OFFBOARD
        armed = message.arming_state == message.ARMING_STATE_ARMED
        self._gate.set_status(self._time(), offboard, armed, message.takeoff_time > 0)
        self._target = message.system_id, message.component_id
        self._has_magnetometer = self._field_in.get_publisher_count() > 0
        self._tell()

    def _take_control_mode(self, message: Any) -> None:
        self._gate.set_control_mode(message.flag_control_offboard_enabled)
        self._tell()

    def _take_land_detected(self, message: Any) -> None:
        self._gate.set_landed(message.landed)
        self._tell()

    def _tell(self) -> None:
        """Who is flying: at once when that changes, and else as a sign of life."""
        t, word, before = self._time(), self._gate.word, self._word
        if not self._gate.is_heard(t) or not (self._word_due.due(t) or word != before):
            return
        self._word = word
        self._word_out.publish(backup.state_message("px4", word, self._has_magnetometer))
        if word.obeying != before.obeying:
            self._heartbeat_due = Every(_HEARTBEAT_RATE)
        if before.airborne and (word.obeying != before.obeying or not word.airborne):
            if before.obeying:
                self.get_logger().info(f"In Offboard, wrenches reached PX4's allocator after {self._ages}")
            if self._comparison.figures():
                self.get_logger().info(
                    f"{'In Offboard' if before.obeying else 'In shadow'}, {self._comparison}"
                )
            self._comparison = GyroComparison()

    def _take_wrench(self, data: bytes) -> None:
        wrench, t, now = wire.wrench_sample(data), self._time(), self.now()
        permit = self._gate.permit(t, now, wrench)
        if permit.setpoint:
            self._send(wrench, wrench.stamp)
        if permit.heartbeat and self._heartbeat_due.due(t):
            self._heartbeat.timestamp = px4.microseconds(now)
            self._heartbeat_out.publish(self._heartbeat)

    def _send(self, wrench: WrenchSample, stamp: float) -> None:
        """The thrust goes first: it is the torque that makes PX4's allocator run."""
        thrust, torque = self._thrust, self._torque
        thrust.xyz[:], torque.xyz[:] = self._scaling.normalise(wrench.thrust, wrench.torque)
        now, sample = px4.microseconds(self.now()), px4.microseconds(stamp)
        for message, publisher in ((thrust, self._thrust_out), (torque, self._torque_out)):
            message.timestamp, message.timestamp_sample = now, sample
            publisher.publish(message)

    def _take_motors(self, message: Any) -> None:
        """They are stamped as our wrench would have been, so that the observer learns our own dead time."""
        word, stamp = self._gate.word, 1e-6 * message.timestamp
        if word.obeying and word.armed and message.timestamp_sample != self._sent_stamp:
            self._sent_stamp = message.timestamp_sample
            self._ages.add(stamp - 1e-6 * message.timestamp_sample)
        if word.armed and (self._shadow or not word.obeying) and 1.0 < stamp < _LAST_STAMP:
            thrust, torque = self._scaling.applied(message.control)
            stamp -= self._link_delay + _SAMPLING
            self._applied_out.publish(
                wire.wrench_bytes(stamp, self.config.ros.body_frame, 0, 0, thrust, *torque)
            )

    def _take_flight_state(self, message: DiagnosticStatus) -> None:
        values = values_of(message)
        self._gate.authority, self._shadow = values.get("authority", "kept"), message.name == "shadow"
        self._seeing = values.get("seeing") != "False"
        if message.name in ("disarmed", "killed"):
            self._gate.rotors_must_stop(self._time())
            self._watch()

    def _watch(self) -> None:
        self._tell()
        if wrench := self._gate.levelling(self._time(), self._scaling.weight):
            self._send(wrench, self.now())
        if self._gate.disarming():
            command = px4_msgs.VehicleCommand(
                timestamp=px4.microseconds(self.now()), param1=0.0, param2=_FORCE
            )
            command.command, command.from_external = command.VEHICLE_CMD_COMPONENT_ARM_DISARM, True
            command.target_system, command.target_component = self._target
            self._command_out.publish(command)

    def _take_imu(self, message: Any) -> None:
        self._gate.note_traffic(self._time())
        sample = px4.imu_sample(message)
        if sample and 0.0 <= sample.stamp < _LAST_STAMP:
            self._imu_out.publish(wire.imu_bytes(sample, self.config.ros.body_frame))
            if self._word.airborne and sample.angular_velocity:
                self._comparison.add_gyro(sample.stamp, sample.angular_velocity)
        else:
            self._drops["sensor_combined"] += 1

    def _take_field(self, message: Any) -> None:
        sample = px4.magnetic_sample(message)
        if sample.stamp < _LAST_STAMP:
            self._field_out.publish(outgoing.magnetic_message(sample, self.config.ros.body_frame))
        else:
            self._drops["vehicle_magnetometer"] += 1

    def _take_odometry(self, message: Odometry) -> None:
        now = self.now()
        if not self._odometry_due.due(now):
            return
        if px4.fill_odometry(self._odometry, message, now, self.config.px4.map_x_axis == "east"):
            self._gate.note_estimate(self._time())
            if self._seeing:  # PX4 does better on its own sensors than on a blind estimate.
                self._odometry_out.publish(self._odometry)
            if self._seeing and self._word.airborne:
                rate = px4.flip(self._odometry.angular_velocity)
                self._comparison.add_estimate(messages.seconds(message.header.stamp), rate)
        else:
            self._drops["odom"] += 1

    def _report(self) -> Iterator[DiagnosticStatus]:
        gate, t = self._gate, self._time()
        drops = {f"dropped: {name}": count for name, count in self._drops.items()}
        if gate.is_heard(t):
            mode = f"{'armed' if gate.armed else 'disarmed'}, {'in' if gate.offboard else 'not in'} Offboard"
            yield status("px4", OK, mode, **drops)
            if self._shadow and not self._motors_in.get_publisher_count():
                cause = (
                    "PX4 does not publish actuator_motors, so nothing is learnt: add it to dds_topics.yaml"
                )
                yield status("shadow", ERROR, cause)
            yield status("gyro", OK, str(self._comparison), **self._comparison.figures())
        else:
            wanted = self._status_in.topic_name
            topics = (name for name, _ in self.get_topic_names_and_types())
            other = [name for name in topics if "/out/vehicle_status" in name and name != wanted]
            cause = "is the agent running, in this ROS_DOMAIN_ID?"
            if other:
                cause = f"PX4 publishes {other[0]}; check px4.prefix, and that px4_msgs is of PX4's version"
            yield status("px4", ERROR, f"{wanted}: silent; {cause}", **drops)
        drops = {f"dropped: {reason}": count for reason, count in gate.drops.items()}
        fed = (OK, "ok") if gate.is_fed(t) else (ERROR if gate.offboard else WARN, "wrench: nothing fresh")
        ages = self._ages.figures()
        self._link_delay = min(
            max(ages.get("median", self._link_delay), 0.0), self.config.px4.setpoint_timeout
        )
        yield status("wrench", *fed, **drops, **{f"age_{name}_s": age for name, age in ages.items()})


def main() -> int:
    return run(Px4Bridge)


if __name__ == "__main__":
    sys.exit(main())

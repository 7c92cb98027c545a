"""Between this package's topics and PX4's. It never arms PX4, and never changes its mode."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, MagneticField

from vtol_obsctl.errors import InputError
from vtol_obsctl.nodes.runtime.base import Every, Node
from vtol_obsctl.nodes.runtime.runner import run
from vtol_obsctl.nodes.topics import outgoing
from vtol_obsctl.nodes.topics.diagnostics import ERROR, OK, WARN, Diagnostics, status
from vtol_obsctl.px4 import conventions as px4
from vtol_obsctl.px4.offboard import OffboardGate
from vtol_obsctl.recordings import messages
from vtol_obsctl.signals import WrenchSample

try:
    from px4_msgs import msg as px4_msgs
except ImportError:
    px4_msgs = None

_FORCE = 21196.0  # MAVLink's word for disarming even in flight
_LAST_STAMP = 2.0**31  # s; a ROS stamp holds no more


class Px4Bridge(Node):
    KEEPS_GOING = True

    def __init__(self, **options: Any) -> None:
        if px4_msgs is None:
            raise InputError("px4_msgs is not installed: build the branch of PX4/px4_msgs that fits your PX4")
        if not hasattr(px4_msgs.OffboardControlMode, "thrust_and_torque"):
            raise InputError("this px4_msgs has no thrust_and_torque mode: PX4 1.15 or newer is needed")
        super().__init__("px4_bridge", **options)
        self._scaling = px4.Setpoints(self.config)
        patience = max(self.config.supervisor.odometry_timeout, 3.0 / self.config.ros.telemetry_rate)
        self._gate = OffboardGate(self.config.px4.setpoint_timeout, patience)
        self._drops: Counter[str] = Counter()
        self._target = 0, 0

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

        self._status_in = self._from_px4(px4_msgs.VehicleStatus, "vehicle_status", self._take_status)
        self._from_px4(px4_msgs.VehicleControlMode, "vehicle_control_mode", self._take_control_mode)
        self.subscribe(WrenchStamped, "wrench", self._take_wrench, depth=1)
        self.subscribe(DiagnosticStatus, "flight_state", self._take_flight_state, latched=True)
        self._from_px4(px4_msgs.SensorCombined, "sensor_combined", self._take_imu)
        self._from_px4(px4_msgs.VehicleMagnetometer, "vehicle_magnetometer", self._take_field)
        self.subscribe(Odometry, "odom", self._take_odometry, depth=1)
        self.create_timer(0.01, self._watch, clock=self.steady_clock)
        Diagnostics(self, self._report)

    def close(self) -> None:
        while wrench := self._gate.levelling(float("inf"), self._scaling.weight):
            self._send(wrench)

    def _to_px4(self, kind: type, name: str) -> Any:
        return self.advertise(kind, px4.topic(self.config.px4.prefix, f"in/{name}", kind), depth=1)

    def _from_px4(self, kind: type, name: str, callback: Callable[[Any], None]) -> Any:
        return self.subscribe(kind, px4.topic(self.config.px4.prefix, f"out/{name}", kind), callback, depth=5)

    def _take_status(self, message: Any) -> None:
        offboard = message.nav_state == message.NAVIGATION_STATE_OFFBOARD
        self._gate.set_status(time.monotonic(), offboard, message.arming_state == message.ARMING_STATE_ARMED)
        self._target = message.system_id, message.component_id

    def _take_control_mode(self, message: Any) -> None:
        self._gate.set_control_mode(message.flag_control_offboard_enabled)

    def _take_wrench(self, message: WrenchStamped) -> None:
        wrench, now = messages.wrench_sample(message), self.now()
        permit = self._gate.permit(time.monotonic(), now, wrench)
        if permit.setpoint:
            self._send(wrench)
        if permit.heartbeat:
            self._heartbeat.timestamp = px4.microseconds(now)
            self._heartbeat_out.publish(self._heartbeat)

    def _send(self, wrench: WrenchSample) -> None:
        """The thrust goes first: it is the torque that makes PX4's allocator run."""
        thrust, torque = self._thrust, self._torque
        thrust.xyz[:], torque.xyz[:] = self._scaling.normalise(wrench.thrust, wrench.torque)
        for message, publisher in ((thrust, self._thrust_out), (torque, self._torque_out)):
            message.timestamp = message.timestamp_sample = px4.microseconds(self.now())
            publisher.publish(message)

    def _take_flight_state(self, message: DiagnosticStatus) -> None:
        if message.name in ("disarmed", "killed"):
            self._gate.rotors_must_stop(time.monotonic())
            self._watch()

    def _watch(self) -> None:
        if wrench := self._gate.levelling(time.monotonic(), self._scaling.weight):
            self._send(wrench)
        if self._gate.disarming():
            command = px4_msgs.VehicleCommand(
                timestamp=px4.microseconds(self.now()), param1=0.0, param2=_FORCE
            )
            command.command, command.from_external = command.VEHICLE_CMD_COMPONENT_ARM_DISARM, True
            command.target_system, command.target_component = self._target
            self._command_out.publish(command)

    def _take_imu(self, message: Any) -> None:
        sample = px4.imu_sample(message)
        if sample and 0.0 <= sample.stamp < _LAST_STAMP:
            self._imu_out.publish(outgoing.imu_message(sample, self.config.ros.body_frame))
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
            self._odometry_out.publish(self._odometry)
            self._gate.note_estimate(time.monotonic())
        else:
            self._drops["odom"] += 1

    def _report(self) -> Iterator[DiagnosticStatus]:
        gate, t = self._gate, time.monotonic()
        drops = {f"dropped: {name}": count for name, count in self._drops.items()}
        if gate.is_heard(t):
            mode = f"{'armed' if gate.armed else 'disarmed'}, {'in' if gate.offboard else 'not in'} Offboard"
            yield status("px4", OK, mode, **drops)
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
        yield status("wrench", *fed, **drops)


def main() -> int:
    return run(Px4Bridge)


if __name__ == "__main__":
    sys.exit(main())

"""The parameters as the first release had them. Its envelope journals hold a digest of all their values."""

from typing import Any

from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.schema import values_of

_BY_SECTION = {
    "vehicle": "mass inertia rotor_positions rotor_directions max_rotor_thrust min_rotor_thrust "
    "torque_to_thrust motor_time_constant drag",
    "sensors.pose": "rate latency position_noise attitude_noise stamp_delay",
    "sensors.camera": "position orientation_rpy",
    "sensors.accelerometer": "orientation_rpy noise bias rate position measures",
    "sensors.magnetometer": "orientation_rpy field noise bias rate",
    "sensors.gyro": "orientation_rpy mode noise bias range",
    "landmarks": "map noise attitude_from",
    "vision": "source compressed calibration family tag_size pixel_noise tag_tolerance "
    "search_period max_landmarks",
    "observer": "gain_law history gate adapt",
    "observer.fixed": "gamma_o k_o1 k_o2 k_o3 attitude_output start",
    "controller": "rate law max_tilt disturbance_feedforward drag_feedforward lag_compensation "
    "attitude_bandwidth position_bandwidth k_c1 k_c2 k_c3 k_c4 k_theta1 k_theta2",
    "trajectory": "max_speed max_acceleration max_jerk max_yaw_rate stream_timeout",
    "supervisor": "settle_time idle_timeout take_off_height max_ground_tilt landing_speed fence_min "
    "fence_max fence_margin max_speed tilt_margin max_tracking_error coast_time "
    "blind_hold_time odometry_timeout dead_reckoning_time",
    "simulation": "mass_factor inertia_factor motor_lag_factor centre_of_mass drag leg_height wind "
    "gusts wrench_timeout camera field_of_view jitter noise_factor bias_factor "
    "accelerometer_bias magnetometer_bias landmark_noise landmark_bias",
    "ros": "map_frame body_frame publish_tf telemetry_rate lockstep scenario seed real_time_factor",
    "px4": "prefix idle_thrust setpoint_timeout map_x_axis",
}
_NAMES = {f"{section}.{name}" for section, names in _BY_SECTION.items() for name in names.split()}
_DEFAULTS_THEN = {
    "observer.fixed.gamma_o": 0.1,
    "observer.fixed.k_o1": 10.0,
    "observer.fixed.k_o2": 10.0,
    "observer.fixed.k_o3": 5.0,
}


def values_in_version_1(config: Config) -> dict[str, Any]:
    return _DEFAULTS_THEN | {name: value for name, value in values_of(config).items() if name in _NAMES}

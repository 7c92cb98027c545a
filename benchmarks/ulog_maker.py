"""Small ULogs, by https://docs.px4.io/main/en/dev_log/ulog_file_format, of a motion that is known."""

import struct

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

START = 20.0  # s since PX4's boot
MASS, INERTIA, FULL_THRUST, ARM, YAW_LEVER, LAG = 1.3, np.array((0.014, 0.018, 0.03)), 7.0, 0.16, 0.02, 0.045
SIGNS = np.array(((1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1)))  # forward, right, anticlockwise
QUAD = {"CA_ROTOR_COUNT": 4, "SDLOG_PROFILE": 1} | {
    f"CA_ROTOR{i}_{name}": float(value)
    for i, signs in enumerate(SIGNS)
    for name, value in zip(("PX", "PY", "KM"), signs * (ARM, ARM, 0.05))
}
_STEP = 0.004
_MIXER = np.column_stack((np.ones(4), -SIGNS[:, 1] * 0.5**0.5, SIGNS[:, 0] * 0.5**0.5, SIGNS[:, 2]))


def write_ulog(path, topics, parameters=QUAD):
    """`topics` maps a name to its times and its fields. Every field but a stamp is written as a float."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    head, rows = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", int(START * 1e6))], []
    for name, value in parameters.items():
        key = f"{'int32_t' if isinstance(value, int) else 'float'} {name}".encode()
        head.append(message("P", bytes([len(key)]) + key + struct.pack("<" + key[:1].decode(), value)))
    for number, (name, (times, fields)) in enumerate(topics.items()):
        columns, layout = [np.full(len(times), number, "<u2")], f"{name}:"
        for field, values in {"timestamp": times, **fields}.items():
            stamp = field.startswith("timestamp")
            columns.append(
                np.rint(np.multiply(values, 1e6)).astype("<u8") if stamp else np.asarray(values, "<f4")
            )
            kind = (
                "uint64_t" if stamp else f"float[{np.shape(values)[1]}]" if np.ndim(values) > 1 else "float"
            )
            layout += f"{kind} {field};"
        head.append(message("F", layout.encode()))
        rows.append((-1.0, message("A", struct.pack("<BH", 0, number) + name.encode())))
        table = np.hstack([np.ascontiguousarray(c).reshape(len(times), -1).view(np.uint8) for c in columns])
        rows += [(t, message("D", row.tobytes())) for t, row in zip(times, table)]
    path.write_bytes(b"".join(head + [row for _, row in sorted(rows, key=lambda row: row[0])]))
    return path


class Px4Flight:
    """A quadrotor on a plain attitude loop, in PX4's own frames: north-east-down and forward-right-down."""

    def __init__(self, seconds=9.0):
        self.times = START + np.arange(0.0, seconds, _STEP)
        random = np.random.default_rng(0)
        wishes = lfilter([0.004], [1.0, -1.9, 0.904], random.normal(0.0, 1.6, (len(self.times), 4)), axis=0)
        arms = FULL_THRUST * np.array((-SIGNS[:, 1] * ARM, SIGNS[:, 0] * ARM, SIGNS[:, 2] * YAW_LEVER))
        hover = MASS * 9.81 / (4.0 * FULL_THRUST)
        p, v, turn, w, shares = (
            np.array((1.0, 2.0, -3.0)),
            np.zeros(3),
            np.eye(3),
            np.zeros(3),
            np.full(4, hover),
        )
        rows = []
        for wish in wishes:
            error = 0.5 * np.array(
                (turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1])
            )
            torque = (0.06, 0.07, 0.2) * (6.0 * (wish[1:] - error) - w)
            setpoint = np.r_[hover * (1.0 + 0.5 * wish[0] + 0.2 * v[2] + 0.1 * (p[2] + 3.0)), torque]
            motors = (_MIXER @ setpoint).clip(0.0, 1.0)
            force = np.array((0.0, 0.0, -FULL_THRUST * shares.sum() / MASS)) - 0.4 * v @ turn
            rows.append((p, v, turn, w, force, setpoint, motors))
            later = shares - np.expm1(-_STEP / LAG) * (motors - shares)
            mean, shares = 0.5 * (shares + later), later
            spin = (arms @ mean - np.cross(w, INERTIA * w)) / INERTIA
            push = (0.0, 0.0, 9.81) - turn[:, 2] * FULL_THRUST * mean.sum() / MASS - 0.4 * v
            p, v = p + _STEP * (v + 0.5 * _STEP * push), v + _STEP * push
            turn, w = (
                turn @ Rotation.from_rotvec(_STEP * (w + 0.5 * _STEP * spin)).as_matrix(),
                w + _STEP * spin,
            )
        self.p, self.v, turns, self.w, force, self.setpoints, self.motors = map(np.array, zip(*rows))
        self.attitudes, self.force = Rotation.from_matrix(turns), random.normal(force, 0.2)
        seen = self.attitudes * Rotation.from_rotvec(random.normal(0.0, 5e-4, self.p.shape))
        self.q, self.seen = np.roll(seen.as_quat(), 1, axis=1), random.normal(self.p, 5e-4)

    def topics(self, *names, every=1, seconds=np.inf):
        """By default, what every PX4 logs. `every` thins all but the IMU."""
        t, xyz = self.times, dict(zip("xyz", self.seen.T))
        zero = np.zeros_like(t)
        known = {
            "sensor_combined": {"gyro_rad": self.w, "accelerometer_m_s2": self.force},
            "vehicle_attitude": {"q": self.q},
            "vehicle_local_position": xyz | dict(zip(("vx", "vy", "vz"), self.v.T)),
            "vehicle_visual_odometry": {"timestamp_sample": t, "position": self.seen, "q": self.q},
            "vehicle_mocap_odometry": xyz | {"q": self.q},
            "vehicle_land_detected": {"landed": zero},
            "actuator_motors": {"control": self.motors},
            "actuator_outputs": {"output": 1000.0 + 1000.0 * self.motors},
            "actuator_controls_0": {"control": np.roll(self.setpoints, -1, axis=1)},
            "vehicle_torque_setpoint": {"xyz": self.setpoints[:, 1:]},
            "vehicle_thrust_setpoint": {"xyz": np.column_stack((zero, zero, -self.setpoints[:, 0]))},
        }
        topics = {}
        for name in ("sensor_combined", "vehicle_attitude", "vehicle_local_position", *names):
            step = 1 if name == "sensor_combined" else 8 if "odometry" in name else every
            rows = np.flatnonzero(t < START + seconds)[::step]
            late = 0.05 * (name == "vehicle_visual_odometry")
            topics[name] = t[rows] + late, {field: values[rows] for field, values in known[name].items()}
        return topics

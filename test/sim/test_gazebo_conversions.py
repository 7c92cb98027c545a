"""The bridge's arithmetic, on plain objects with the fields of Gazebo's messages."""

import math
import sys
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from gazebo_plans import EXACT, IDEAL, scenario_of
from scipy.spatial.transform import Rotation

from vtol_obsctl import InputError
from vtol_obsctl import geometry as g
from vtol_obsctl.signals import ImuSample, LandmarkSample, MagneticSample
from vtol_obsctl.sim.gazebo import conversions
from vtol_obsctl.sim.gazebo import plan as names
from vtol_obsctl.sim.gazebo.installation import bindings_of, find_gazebo
from vtol_obsctl.sim.gazebo.lens import Lens
from vtol_obsctl.sim.gazebo.plan import Plan
from vtol_obsctl.sim.gazebo.readings import Readings
from vtol_obsctl.sim.optics.renderer import Optics
from vtol_obsctl.sim.optics.tag_floor import FLOOR_CAMERA
from vtol_obsctl.sim.plant.body import Truth
from vtol_obsctl.vision.camera import Camera


def xyz(*values):
    return Fields(**dict(zip("xyzw", values)))


def pose(nanoseconds, position, rotation):
    stamp = Fields(sec=nanoseconds // 10**9, nsec=nanoseconds % 10**9)
    return Fields(header=Fields(stamp=stamp), position=xyz(*position), orientation=xyz(*rotation.as_quat()))


def view(**models):
    """It has no `pose` of its own, so a conversion that read the camera's true one would fail."""
    return Fields(model=[Fields(name=name, pose=Fields(position=xyz(*p))) for name, p in models.items()])


def read(changes, seconds):
    """Each sample with its time of arrival, from sensors that read constants on Gazebo's schedule."""
    plan = Plan(scenario_of(changes))
    readings, arrivals = Readings(plan, 0), []
    inertial = {
        names.ACCELEROMETER: Fields(linear_acceleration=xyz(1.0, 2.0, 3.0)),
        names.GYRO: Fields(angular_velocity=xyz(0.1, 0.2, 0.3)),
        names.MAGNETOMETER: Fields(field_tesla=xyz(1e-5, 2e-5, 3e-5)),
    }
    for ms in range(4, 1000 * seconds + 1, 4):
        messages = {topic: inertial[topic] for topic in readings.inertial_topics}
        if ms % plan.frame_period_ms < 4:
            messages |= dict.fromkeys(plan.faces, view(landmark_3=(2, 0.5, 0), landmark_4=(1, 1.1, 1.1)))
        readings.capture(Truth(ms / 1000, (50.0, 60.0, 70.0)), messages, None)
        arrivals += [(ms / 1000, sample) for sample in readings.arrived(ms / 1000)]
    return lambda kind: [(t, sample) for t, sample in arrivals if isinstance(sample, kind)]


def test_the_truth_has_the_last_steps_world_velocity_and_body_rate():
    start = Rotation.from_euler("xyz", (0.4, -0.9, 2.0))
    end = start * Rotation.from_rotvec(0.004 * np.array([1.0, -2.0, 3.0]))
    truth = conversions.truth_of(
        7.0, pose(2_002_000_000, (1.004, 2.0, 2.992), end), pose(1_998_000_000, (1.0, 2.0, 3.0), start)
    )
    assert (truth.time, truth.position) == (7.0, (1.004, 2.0, 2.992))
    assert truth.attitude == pytest.approx(end.as_quat())
    assert truth.velocity == pytest.approx((1.0, 0.0, -2.0))
    assert truth.rate == pytest.approx((1.0, -2.0, 3.0))


def test_only_landmarks_are_taken_from_a_view_and_each_once():
    ahead = view(floor=(1, 0, 0), vehicle=(0.1, 0, 0), landmark_12=(1, 1, 0), landmark_4294967295=(3, 0, 1))
    left = view(landmark_12=(1, -1, 0), landmark_2=(5, 0, 0))
    ids, points = conversions.landmarks_of([(ahead, g.IDENTITY), (left, g.exp_so3((0, 0, math.pi / 2)))])
    assert ids.tolist() == [2, 12, 2**32 - 1]
    assert points == pytest.approx(np.array([[0, 5, 0], [1, 1, 0], [3, 0, 1]]))
    assert conversions.landmarks_of([(view(floor=(1, 0, 0)), g.IDENTITY)])[1].shape == (0, 3)


def test_an_images_padding_is_dropped():
    image = conversions.image_of(Fields(data=bytes(range(16)), height=2, width=2, step=8))
    assert image.tolist() == [[[0, 1, 2], [3, 4, 5]], [[8, 9, 10], [11, 12, 13]]]


def test_samples_have_the_configured_rate_and_latency():
    of = read(EXACT | {"sensors.magnetometer.rate": 40.0, "sensors.pose.latency": 0.06}, 20)
    assert (len(of(ImuSample)), len(of(MagneticSample))) == (2500, 800)
    assert len(of(LandmarkSample)) == pytest.approx(30 * (20 - 0.06), abs=1.5)  # Gazebo made 606.
    assert [t - frame.stamp for t, frame in of(LandmarkSample)] == pytest.approx(
        [0.06] * len(of(LandmarkSample))
    )


def test_samples_are_gazebos_readings_with_the_configured_noise():
    of = read(IDEAL | {"simulation.bias_factor": 0.0, "sensors.gyro": {"mode": "fuse", "noise": 0.05}}, 20)
    for values, mean, noise in (
        ([s.specific_force for _, s in of(ImuSample)], (1.0, 2.0, 3.0), 0.3),
        ([s.angular_velocity for _, s in of(ImuSample)], (0.1, 0.2, 0.3), 0.05),
        ([s.field for _, s in of(MagneticSample)], (1e-5, 2e-5, 3e-5), 0.5e-6),
        ([s.points[0] for _, s in of(LandmarkSample)], (2.0, 0.5, 0.0), 0.02),
    ):
        assert np.mean(values, axis=0) == pytest.approx(mean, abs=0.2 * noise)
        assert np.std(values, axis=0) == pytest.approx([noise] * 3, rel=0.12)


def test_no_rate_and_nothing_outside_the_cone_gets_through():
    of = read(EXACT, 1)
    assert {sample.angular_velocity for _, sample in of(ImuSample)} == {None}
    assert {tuple(sample.ids) for _, sample in of(LandmarkSample)} == {(3,)}


def test_the_push_completes_the_rotors_drag_to_the_described_one():
    plan = Plan(scenario_of({"simulation": {"drag": [0.3, 0.5, 0.9], "centre_of_mass": [0.0, 0.0, -0.1]}}))
    turn, velocity, wind = Rotation.from_euler("xyz", (0.3, 0.2, 1.0)), np.array([1.0, -2.0, 0.5]), (3, 0, 1)
    force, torque = plan.air_push(tuple(turn.as_quat()), tuple(velocity), wind, plan.hover_speeds)
    of_rotors = -0.55 * plan.rotor_drag * turn.inv().apply(velocity) * (1, 1, 0)
    whole = -0.55 * np.array([0.3, 0.5, 0.9]) * turn.inv().apply(velocity - wind)
    assert turn.inv().apply(force) + of_rotors == pytest.approx(whole)
    assert torque == pytest.approx(np.cross(turn.apply((0.0, 0.0, 0.1)), force))
    assert plan.air_push(g.IDENTITY, (1.0, 0.0, 0.0), wind, 0.0) == (g.ZERO, g.ZERO)


@pytest.mark.parametrize(
    "camera",
    [FLOOR_CAMERA, Camera([[250, 0, 300], [0, 260, 250], [0, 0, 1]], [0.02, -0.01], "fisheye", (640, 480))],
)
def test_a_rendered_point_lands_where_the_calibration_projects_it(camera):
    lens, point = Lens(camera), np.array([0.9, -0.55, 1.0])
    focal = 0.5 * lens.size[0] / math.tan(0.5 * lens.field_of_view)
    pixels = np.dstack(np.meshgrid(*map(np.arange, lens.size))) + 0.5 - 0.5 * np.array(lens.size)
    spot = 250.0 * np.exp(-np.square(pixels - focal * point[:2]).sum(axis=2) / 18.0)
    image = lens.develop(np.dstack([spot.astype(np.uint8)] * 3), np.random.default_rng(0), Optics(noise=0.0))
    rows, columns = np.indices(image.shape)
    assert image.shape == (480, 640)
    centre = np.average(columns, weights=image), np.average(rows, weights=image)
    assert centre == pytest.approx(camera.project(point[None])[0], abs=0.1)


@pytest.mark.parametrize(
    ("major", "packages"),
    [
        (8, ("gz.transport13", "gz.msgs10")),
        (9, ("gz.transport14", "gz.msgs11")),
        (10, ("gz.transport", "gz.msgs")),
        (11, ("gz.transport", "gz.msgs")),
    ],
)
def test_each_release_gets_its_own_bindings(major, packages):
    assert bindings_of(major) == packages


@pytest.mark.parametrize(
    ("listed", "advice"),
    [
        (None, "not found.*gz-sim-vendor"),
        ("Invalid arguments", "not found.*gz-sim-vendor"),
        ("7.9.0", "older than Harmonic.*gz-sim-vendor"),
        ("8.9.0", "8.9.0 has no usable Python bindings.*gz-transport-vendor"),
    ],
)
def test_what_is_missing_is_named_with_what_to_install(tmp_path, monkeypatch, listed, advice):
    if listed:
        (tmp_path / "gz").write_text(f"#!/bin/sh\necho {listed}\n")
        (tmp_path / "gz").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "gz.transport13", None)
    with pytest.raises(InputError, match=advice):
        find_gazebo()

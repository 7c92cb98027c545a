"""Bags whose clock goes back, and bags whose poses are on /tf or only a ground truth."""

import numpy as np
import pytest
from bag_makers import EPOCH, Messages, Replayed, attitude, position

from vtol_obsctl import InputError
from vtol_obsctl.recordings.recording import TruthFollower

LENGTH = 1.5  # s of each part


def looped(make, recorder_loops):
    """Three runs with the same stamps, each a metre from the last."""
    rows = []
    for run in range(3):
        part = (
            make.poses(seconds=LENGTH, offset=run)
            + make.poses("/truth", LENGTH, offset=run)
            + make.imu(LENGTH)
        )
        later = 0.0 if recorder_loops else run * LENGTH
        rows += [(t + later, topic, message) for t, topic, message in sorted(part, key=lambda row: row[0])]
    return rows


def assert_every_part(result):
    assert "clock goes back 2 times" in result.notes
    assert (np.diff(result.table[:, 0]) >= 0.0).all()
    assert result.table[-1, 0] - result.table[0, 0] == pytest.approx(3 * LENGTH, abs=0.2)
    truth = TruthFollower(result.truth)
    for run in range(3):
        state = result.states[round((run + 0.6) * LENGTH * 50)]
        assert state.position == pytest.approx(position(0.6 * LENGTH) + run, abs=0.15)
    pairs = [(state, known) for state in result.states if (known := truth.state(state.time))]
    assert len(pairs) > 0.75 * len(result.states)
    assert max(np.linalg.norm(state.position - known.position) for state, known in pairs) < 0.1
    assert result.drops.total() < 6


@pytest.mark.parametrize("recorder_ahead", [0.0, 1e6], ids=["one clock", "simulated time"])
def test_stamps_that_restart_are_replayed_part_by_part(tmp_path, recorder_ahead):
    make = Messages()
    rows = [(t + recorder_ahead, *rest) for t, *rest in looped(make, recorder_loops=False)]
    assert_every_part(Replayed(make.write(tmp_path / "bag", rows)))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3", "ros1"])
def test_so_are_those_of_a_recorder_whose_own_clock_restarts(tmp_path, storage):
    make = Messages(ros1=storage == "ros1")
    assert_every_part(Replayed(make.write(tmp_path / "run.bag", looped(make, True), storage, in_order=False)))


def test_and_those_of_files_that_each_start_again(tmp_path):
    make, folder = Messages(), tmp_path / "bag"
    rows = looped(make, True)
    folder.mkdir()
    for run in range(3):
        part = make.write(tmp_path / str(run), rows[run * len(rows) // 3 : (run + 1) * len(rows) // 3])
        next(part.glob("*.mcap")).rename(folder / f"bag_{run}.mcap")
    assert_every_part(Replayed(folder))


def test_a_bag_written_topic_by_topic_with_a_stale_message_is_one_part(tmp_path):
    make = Messages()
    rows = make.poses() + make.imu()
    rows[50] = *rows[50][:2], rows[2][2]
    result = Replayed(make.write(tmp_path / "bag", rows, in_order=False))
    assert "goes back" not in result.notes
    assert result.config.sensors.accelerometer is not None


def link(make, t, parent, child, place, turn):
    transform = {"translation": place, "rotation": turn.as_quat()}
    return make.stamped(
        "geometry_msgs/TransformStamped", EPOCH + t, parent, child_frame_id=child, transform=transform
    )


def tf(make, children, static=False):
    """With `static`, the frames hang from one that is turned and shifted in the world."""
    turn, shift = (attitude(3.0), np.ones(3)) if static else (attitude(0.0).identity(), np.zeros(3))
    rows = [(EPOCH, "/tf_static", [link(make, 0.0, "world", "mocap", shift, turn)])] * static
    for t in np.arange(0.0, 1.5, 1 / 30):
        poses = [
            (turn.inv().apply(position(t) + i - shift), turn.inv() * attitude(t))
            for i in range(len(children))
        ]
        rows.append(
            (EPOCH + t + 0.02, "/tf", [link(make, t, "/mocap", name, *p) for name, p in zip(children, poses)])
        )
    return [(t, topic, make.make("tf2_msgs/TFMessage", transforms=links)) for t, topic, links in rows]


@pytest.mark.parametrize("ros1", [False, True])
def test_the_one_moving_frame_of_tf_gives_the_pose_in_the_root_frame(tmp_path, ros1):
    make = Messages(ros1)
    result = Replayed(make.write(tmp_path / "tf.bag", tf(make, ["quad"], static=True) + make.imu(1.5)))
    assert result.final_error() < 0.005
    assert "pose from /tf:quad, imu from /imu" in result.notes


def test_several_frames_are_listed_and_can_be_chosen_but_a_pose_topic_comes_first(tmp_path):
    make = Messages()
    bag = make.write(tmp_path / "bag", rows := tf(make, ["quad", "wand"]))
    with pytest.raises(InputError, match=r"(?s)--topic pose=NAME.*/tf:quad.*/tf:wand"):
        Replayed(bag)
    assert Replayed(bag, topics=["pose=/tf:quad"]).final_error() < 0.005
    assert Replayed(bag, topics=["wand"]).final_error() == pytest.approx(3**0.5, abs=0.01)
    both = Replayed(make.write(tmp_path / "both", rows + make.poses()), topics=["truth=quad"])
    assert "pose from /pose, truth from /tf:quad" in both.notes


def test_a_lone_ground_truth_is_an_input_only_when_it_is_chosen(tmp_path):
    make = Messages()
    bag = make.write(tmp_path / "bag", make.poses("/ground_truth"))
    with pytest.raises(InputError, match="--topic pose=/ground_truth"):
        Replayed(bag)
    for choice in ("pose=/ground_truth", "/ground_truth"):
        assert Replayed(bag, topics=[choice]).final_error() < 0.005

"""Every kind of bag gives the same messages, and a damaged one gives a prefix of them."""

import random
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from bag_makers import EPOCH, Messages

from vtol_obsctl import InputError
from vtol_obsctl.recordings.bags.reader import Bag
from vtol_obsctl.recordings.messages import nanoseconds, pose_sample

KINDS = {  # ROS 1, storage, compression
    "mcap": (False, "MCAP", None),
    "mcap, chunks compressed": (False, "MCAP", "STORAGE"),
    "mcap, file compressed": (False, "MCAP", "FILE"),
    "sqlite3": (False, "SQLITE3", None),
    "sqlite3, messages compressed": (False, "SQLITE3", "MESSAGE"),
    "sqlite3, file compressed": (False, "SQLITE3", "FILE"),
    "ros1": (True, "", None),
    "ros1, bz2": (True, "", "BZ2"),
    "ros1, lz4": (True, "", "LZ4"),
}


def read(path):
    with Bag(path) as bag:
        rows = [(arrival, pose_sample(message)) for arrival, _, message in bag.messages(["/pose"])]
        return rows, " ".join(bag.damage)


def expected(rows):
    return [
        (nanoseconds(arrival), pose_sample(message)) for arrival, topic, message in rows if topic == "/pose"
    ]


def written(folder, kind):
    """The bag, its one file, and its poses. Images make it long enough for several compressed blocks."""
    ros1, storage, compression = KINDS[kind]
    make, noise = Messages(ros1), np.random.default_rng(0)
    rows = make.poses()
    rows += [
        (t + 1e-3, "/image", make.image(t, noise.integers(0, 256, (90, 100), np.uint8))) for t, *_ in rows
    ]
    path = make.write(folder / ("flight.bag" if ros1 else "flight"), rows, storage, compression)
    return path, path if ros1 else next(path.glob("flight.*")), expected(rows)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_and_its_bare_file_give_every_message_and_stay_untouched(tmp_path, kind):
    path, file, poses = written(tmp_path, kind)
    renamed = shutil.copy(file, tmp_path / "odd name #1?.dat")
    before = snapshot(tmp_path)
    assert read(path) == read(file) == read(renamed) == (poses, "")
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_bag_gives_its_beginning_and_says_so(tmp_path, kind):
    path, file, poses = written(tmp_path, kind)
    (path / "metadata.yaml").unlink() if path.is_dir() else None  # A killed recorder leaves none.
    data = file.read_bytes()
    for share in (0.97, 0.6):
        file.write_bytes(data[: int(share * len(data))])
        rows, damage = read(path)
        assert rows == poses[: len(rows)]
        assert len(rows) > (share - 0.25) * len(poses)
        assert f"{file.name} is truncated" in damage


@pytest.mark.parametrize("kind", ["mcap", "mcap, chunks compressed", "sqlite3", "ros1", "ros1, lz4"])
def test_arbitrary_damage_is_read_or_refused_but_never_crashes(tmp_path, kind):
    _, file, poses = written(tmp_path, kind)
    data, chance = file.read_bytes(), random.Random(0)
    for _ in range(12):
        damaged = bytearray(
            data[: chance.choice([len(data), chance.randrange(len(data)), chance.randrange(200)])]
        )
        for _ in range(6):
            start = chance.choice(
                [chance.randrange(len(data)), chance.randrange(9000), -chance.randrange(9, 3000)]
            )
            damaged[start : start + 4] = chance.randbytes(len(damaged[start : start + 4]))
        file.write_bytes(damaged)
        try:
            outcome = len(read(file)[0]) <= len(poses)
        except InputError as error:
            outcome = str(file) in str(error)
        assert outcome


def test_a_ros1_chunk_that_was_never_closed_is_read(tmp_path):
    _, file, poses = written(tmp_path, "ros1")
    data = bytearray(file.read_bytes()[:300_000])
    chunk = data.index(b"compression=none", 4096)
    header_end = max(chunk + 16, data.index(b"size=", 4096) + 9, data.index(b"op=\x05", 4096) + 4)
    data[header_end : header_end + 4] = bytes(4)
    (active := tmp_path / "flight.bag.active").write_bytes(data)
    rows, _ = read(active)
    assert len(rows) > 25
    assert rows == poses[: len(rows)]


def test_messages_still_in_sqlites_journal_are_read(tmp_path):
    _, file, poses = written(tmp_path, "sqlite3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute(
            "INSERT INTO messages (topic_id, timestamp, data) "
            "SELECT topic_id, timestamp + 10000000000, data FROM messages WHERE id = 1"
        )
        (killed := tmp_path / "killed").mkdir()
        for name in (file.name, f"{file.name}-wal"):
            shutil.copy(file.with_name(name), killed)
    assert len(read(killed)[0]) == len(poses) + 1


@pytest.fixture
def split(tmp_path):
    """Twelve parts, so that the order of their names is not the order of their numbers."""
    make = Messages()
    rows, folder = make.poses(), tmp_path / "split"
    folder.mkdir()
    for i in range(12):
        part = make.write(tmp_path / f"flight_{i}", rows[5 * i : 5 * i + 5])
        shutil.move(part / f"flight_{i}.mcap", folder)
    names = ", ".join(f"flight_{i}.mcap" for i in range(12))
    (folder / "metadata.yaml").write_text(f"rosbag2_bagfile_information:\n  relative_file_paths: [{names}]\n")
    return folder, expected(rows)


def test_a_split_bag_is_read_in_order_with_or_without_its_metadata(split):
    folder, poses = split
    assert read(folder) == read(folder / "metadata.yaml") == (poses, "")
    (folder / "metadata.yaml").write_text("rosbag2_bagfile_information: [")
    assert read(folder)[0] == poses
    (folder / "metadata.yaml").unlink()
    assert read(folder) == (poses, "")


def test_missing_and_empty_parts_are_named_and_the_others_read(split):
    folder, poses = split
    (folder / "flight_1.mcap").unlink()
    (folder / "flight_11.mcap").write_bytes(b"")
    rows, damage = read(folder)
    assert rows == poses[:5] + poses[10:55]
    assert "flight_1.mcap is missing" in damage
    assert "flight_11.mcap is empty" in damage


def test_a_message_that_cannot_be_decoded_is_counted_and_skipped(tmp_path):
    make = Messages()
    path = make.write(tmp_path / "flight", [*make.poses(), (EPOCH + 1.0, "/pose", b"\x00\x01\x00\x00junk")])
    with Bag(path) as bag:
        assert len(list(bag.messages(["/pose"]))) == 60
        assert bag.undecodable == {"/pose": 1}


def test_what_is_no_bag_or_several_is_refused(tmp_path):
    (tmp_path / "notes.mcap").write_text("hello")
    with pytest.raises(InputError, match=r"notes\.mcap is not a bag"):
        Bag(tmp_path / "notes.mcap")
    (tmp_path / "other.mcap").write_text("hello")
    with pytest.raises(InputError, match=r"several bags; name one: notes\.mcap, other\.mcap"):
        Bag(tmp_path)

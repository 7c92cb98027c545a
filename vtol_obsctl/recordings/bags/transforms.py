"""Poses from /tf. Each frame that moves passes for a topic, `/tf:NAME`, with its pose in its tree's root."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from vtol_obsctl import geometry as g
from vtol_obsctl.recordings.messages import pose_sample

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
DEFINITION = "geometry_msgs/TransformStamped[] transforms"  # of both
PREFIX = "/tf:"
_DEEPEST = 32  # links; a longer chain is a loop

Messages = Iterable[tuple[int, str, Any]]  # arrival, topic and message


def moving_frames(messages: Messages) -> tuple[Counter[str], set[str]]:
    """The count of each frame's transforms, and the frames from which another one hangs."""
    counts: Counter[str] = Counter()
    parents = set()
    for _, _, message in messages:
        for link in message.transforms:
            counts[_topic(link.child_frame_id)] += 1
            parents.add(_topic(link.header.frame_id))
    return counts, parents


def follow_frames(messages: Messages, tf_topics: Collection[str], frames: Collection[str]) -> Iterator[Any]:
    """The messages, with those of `tf_topics` replaced by a TransformStamped for each of the frames."""
    links: dict[str, Any] = {}
    for arrival, topic, message in messages:
        if topic not in tf_topics:
            yield arrival, topic, message
            continue
        news = [(_topic(link.child_frame_id), link) for link in message.transforms]
        links.update(news)
        yield from ((arrival, name, _in_root(link, links)) for name, link in news if name in frames)


def _topic(frame: str) -> str:
    return PREFIX + frame.lstrip("/")


def _in_root(link: Any, links: dict[str, Any]) -> Any:
    """The links above it count as they last were."""
    pose, above = pose_sample(link), link
    position, attitude = g.vector(pose.position), g.quaternion(pose.quaternion_xyzw)
    for _ in range(_DEEPEST):
        if (above := links.get(_topic(above.header.frame_id))) is None:
            break
        parent = pose_sample(above)
        turn = g.quaternion(parent.quaternion_xyzw)
        position = g.add(g.vector(parent.position), g.rotate(turn, position))
        attitude = g.multiply(turn, attitude)
    parts = link.transform
    translation = replace(parts.translation, **dict(zip("xyz", position)))
    rotation = replace(parts.rotation, **dict(zip("xyzw", attitude)))
    return replace(link, transform=replace(parts, translation=translation, rotation=rotation))

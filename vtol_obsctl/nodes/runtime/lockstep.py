"""Simulated flight whose result does not depend on how busy the machine is.

One token goes round: plant, observer, controller, plant. It holds the time, and how many messages
have been sent on each topic. A node that gets it waits until it has them all, handles them in a fixed
order, ticks, and passes the token on. So no message can lose a race with another, or with the clock.
"""

import json
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import rclpy.node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

# The history reaches a subscriber that is discovered late, so the first tick needs no handshake.
# It must hold one tick's messages: at most 2000 Hz of sensor over 20 Hz of controller.
LOSSLESS = QoSProfile(depth=128, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SENSED, ESTIMATED, COMMANDED = (f"lockstep/{stage}" for stage in ("sensed", "estimated", "commanded"))


class Turn:
    """One node's place in the ring: it gets the token on one topic, and passes it on another."""

    def __init__(self, node: rclpy.node.Node, source: str, target: str, act: Callable[[], None]) -> None:
        self.time = 0.0
        self.sent: Counter[str] = Counter()  # by this node
        self.notes: dict[str, Any] = {}  # for the plant, which clears them on each lap
        self.chores: list[Callable[[], object]] = []  # done on each turn, before the node acts
        self._source, self._act = source, act
        self._due: dict[str, int] = {}
        self._holding = False
        self._received: Counter[str] = Counter()
        self._queues: dict[str, tuple[deque[Any], Callable[[Any], None]]] = {}
        self._message = String()
        self._publisher = node.create_publisher(String, target, LOSSLESS)
        node.create_subscription(String, source, self._take, LOSSLESS)

    def queue(self, topic: str, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        """A callback that keeps the topic's messages for the next turn."""
        messages: deque[Any] = deque(maxlen=LOSSLESS.depth)
        self._queues[topic] = messages, callback

        def keep(message: Any) -> None:
            messages.append(message)
            self._received[topic] += 1
            self._try()

        return keep

    def pass_on(self) -> None:
        self._due.update(self.sent)
        self._message.data = json.dumps([self.time, self._due, self.notes])
        self._publisher.publish(self._message)

    def expect(self, topic: str) -> None:
        """Make the ring wait for one more message that a node outside it will send, in answer to ours."""
        self.sent[topic] += 1

    def awaited(self) -> list[str]:
        """The topics that hold this node up."""
        if not self._holding:
            return [self._source]
        return [topic for topic in self._queues if self._received[topic] < self._due.get(topic, 0)]

    def _take(self, message: String) -> None:
        try:
            time, due, notes = json.loads(message.data)
            token = float(time), {topic: int(count) for topic, count in due.items()}, dict(notes)
        except (ValueError, TypeError, AttributeError, OverflowError):
            return  # Not a token. The ring waits for the real one.
        self.time, self._due, self.notes = token
        self._holding = True
        self._try()

    def _try(self) -> None:
        if self.awaited():
            return
        self._holding = False
        for messages, callback in self._queues.values():
            while messages:
                callback(messages.popleft())
        for chore in self.chores:
            chore()
        self._act()


class CountingPublisher:
    """Tells the token what to wait for."""

    def __init__(self, publisher: Any, topic: str, turn: Turn) -> None:
        self._publisher, self._topic, self._sent = publisher, topic, turn.sent

    def publish(self, message: Any) -> None:
        self._publisher.publish(message)
        self._sent[self._topic] += 1

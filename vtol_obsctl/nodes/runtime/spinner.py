"""A lean executor for one thread.

rclpy's own rebuilds its wait set and makes a coroutine for every message, and has no order. Here every
waiting message is handled before any timer, so a tick sees all that has arrived.

This is the only file that uses rclpy's private names. Where they differ, the public executor runs instead.
"""

import time
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message

_MOST_AT_ONCE = 32  # messages of one topic between waits, so that a flood cannot starve the ticks
_POLL_PERIOD = 0.1  # s
_POLLS_PER_TURN = 20
_RCLPY_SERVICES = ("rcl_interfaces", "type_description_interfaces")


class PublicSpinner(SingleThreadedExecutor):
    """Slower, and with no order between messages and timers."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        super().__init__(context=nodes[0].context)
        for node in nodes:
            self.add_node(node)

    def step(self, timeout: float) -> None:
        self.spin_once(timeout_sec=timeout)


def make_spinner(nodes: Sequence[Node]) -> PublicSpinner:
    spinner = Spinner(nodes)
    try:
        spinner.try_private_names()
    except (ImportError, AttributeError, TypeError) as error:
        spinner.shutdown()
        nodes[0].get_logger().warning(
            f"this rclpy differs from Jazzy's, so its slower executor is used: {error}"
        )
        return PublicSpinner(nodes)
    return spinner


class Spinner(PublicSpinner):
    """Each entity in a wait set costs time on every wait. So the parameter services are polled, and
    the warnings of incompatible QoS are left to the inherited executor, which gets a turn now and then.
    """

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._changed, self._next_poll, self._polls = True, 0.0, 0
        super().__init__(nodes)
        self._ordered = list(nodes)

    def try_private_names(self) -> None:
        """Raises unless everything that `step` calls is there."""
        self._gather()
        for handles, names in (
            ([self._wait_set], "clear_entities add_subscription add_timer add_service wait is_ready"),
            ([handle for handle, _ in self._readers], "take_message"),
            ([handle for handle, _ in self._alarms], "is_timer_ready call_timer"),
            ([service.handle for node in self._ordered for service in node.services], "service_take_request"),
        ):
            for handle in handles:
                attrgetter(*names.split())(handle)

    def wake(self) -> None:
        """rclpy calls this when a node makes or destroys an entity."""
        self._changed = True

    def step(self, timeout: float) -> None:
        """Wait for work, and do all that there is."""
        if self._changed:
            self._gather()
        wait_set = self._wait_set
        wait_set.clear_entities()
        for handle, _ in self._readers:
            wait_set.add_subscription(handle)
        for handle, _ in self._alarms:
            wait_set.add_timer(handle)
        for handle, _ in self._servers:
            wait_set.add_service(handle)
        wait_set.wait(int(timeout * 1e9))

        for index, (_, service) in enumerate(self._servers):
            if wait_set.is_ready("service", index):
                _serve(service)
        for index, (handle, subscription) in enumerate(self._readers):
            for _ in range(_MOST_AT_ONCE if wait_set.is_ready("subscription", index) else 0):
                # Even a take that finds nothing builds a whole message, unless it is a raw one.
                taken = None if self._changed else handle.take_message(subscription.msg_type, True)
                if taken is None:
                    break
                self._deliver(subscription, *taken)
        for handle, timer in self._alarms:
            if not self._changed and handle.is_timer_ready():
                handle.call_timer()
                timer.callback()
        if not self._changed and time.monotonic() > self._next_poll:
            self._next_poll, self._polls = time.monotonic() + _POLL_PERIOD, self._polls + 1
            for service in self._polled:
                _serve(service)
            if self._polls % _POLLS_PER_TURN == 0:
                self.spin_once(timeout_sec=0.0)

    def _deliver(self, subscription: Any, data: bytes, info: dict[str, Any]) -> None:
        try:
            message = data if subscription.raw else deserialize_message(data, subscription.msg_type)
        except Exception:  # The middleware's errors share no base class.
            self._ordered[0].get_logger().warning(
                f"{subscription.topic_name}: cannot be decoded; is the definition another version's?",
                throttle_duration_sec=5.0,
            )
            return
        if hasattr(subscription, "wants_info"):
            subscription.callback(message, info)
        else:
            subscription.callback(message)

    def _gather(self) -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        def listed(kind: str) -> list[tuple[Any, Any]]:
            return [(entity.handle, entity) for node in self._ordered for entity in getattr(node, kind)]

        self._changed = False
        self._readers, self._alarms = listed("subscriptions"), listed("timers")
        services = listed("services")
        self._polled = [s for _, s in services if s.srv_type.__module__.startswith(_RCLPY_SERVICES)]
        self._servers = [(handle, s) for handle, s in services if s not in self._polled]
        sizes = len(self._readers), 0, len(self._alarms), 0, len(self._servers), 0
        self._wait_set = rclpy_implementation.WaitSet(*sizes, self.context.handle)


def _serve(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request)
    if header is not None:
        service.send_response(service.callback(request, service.srv_type.Response()), header)

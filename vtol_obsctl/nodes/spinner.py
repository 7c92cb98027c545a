"""An executor for a few nodes whose subscriptions, timers and services are all made before they spin.

rclpy's own rebuilds its wait set and makes a coroutine for every message, which costs more than the
observer and the controller together. It also has no order. Here every waiting message is handled before
any timer, so a tick sees all that has arrived.
"""

import time
from collections.abc import Sequence

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

_MOST_AT_ONCE = 32  # messages of one topic between waits, so that a flood cannot starve the ticks
_CHORES_PERIOD = 1.0  # s


class Spinner:
    def __init__(self, nodes: Sequence[Node]) -> None:
        self._subscriptions = [(s.handle.pointer, s) for node in nodes for s in node.subscriptions]
        self._timers = [timer for node in nodes for timer in node.timers]
        self._services = [(s.handle.pointer, s) for node in nodes for s in node.services]
        context = nodes[0].context
        self._wait_set = rclpy_implementation.WaitSet(
            len(self._subscriptions), 0, len(self._timers), 0, len(self._services), 0, context.handle
        )
        # What is left, such as the warnings of incompatible QoS, goes to rclpy's executor now and then.
        self._chores = SingleThreadedExecutor(context=context)
        self._next_chores = 0.0
        for node in nodes:
            self._chores.add_node(node)

    def spin_once(self, timeout: float) -> None:
        wait_set = self._wait_set
        wait_set.clear_entities()
        for _, subscription in self._subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in self._timers:
            wait_set.add_timer(timer.handle)
        for _, service in self._services:
            wait_set.add_service(service.handle)
        wait_set.wait(int(timeout * 1e9))

        if ready := wait_set.get_ready_entities("service"):
            for pointer, service in self._services:
                if pointer in ready:
                    request, header = service.handle.service_take_request(service.srv_type.Request)
                    if header is not None:
                        service.send_response(service.callback(request, service.srv_type.Response()), header)
        if ready := wait_set.get_ready_entities("subscription"):
            for pointer, subscription in self._subscriptions:
                for _ in range(_MOST_AT_ONCE if pointer in ready else 0):
                    taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
                    if taken is None:
                        break
                    subscription.callback(taken[0])
        for timer in self._timers:
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        if time.monotonic() > self._next_chores:
            self._next_chores = time.monotonic() + _CHORES_PERIOD
            self._chores.spin_once(timeout_sec=0.0)

    def close(self) -> None:
        self._chores.shutdown()
        self._wait_set.destroy_when_not_in_use()

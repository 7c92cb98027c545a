"""The process that sends commands to Gazebo, and then asks it for a step.

The bindings hold the interpreter's lock during a request. In a process that subscribes, a callback
then waits for that lock on the very thread that should deliver the reply. This one subscribes to nothing.
The commands go from here too, so that they leave before the request and reach Gazebo in that order.
"""

import importlib
import sys
import time
from multiprocessing.connection import Connection

_REPLY_TIMEOUT_MS = 5000


def serve(pipe: Connection) -> None:
    """The first order names the topics and the service. Each later one is messages, and a number of
    steps; None lets the world run.
    """
    gazebo, topics, service = pipe.recv()
    node = importlib.import_module(gazebo.transport).Node()
    kinds = {topic: gazebo.message(name) for topic, name in topics.items()}
    publishers = {topic: node.advertise(topic, kind) for topic, kind in kinds.items()}
    request, reply = gazebo.message("WorldControl"), gazebo.message("Boolean")
    while service not in node.service_list() or not all(p.has_connections() for p in publishers.values()):
        time.sleep(0.05)
    while True:
        pipe.send(True)
        messages, steps = pipe.recv()
        for topic, data in messages:
            publishers[topic].publish_raw(data, kinds[topic].DESCRIPTOR.full_name)
        if steps != 0:
            order = request(pause=True, multi_step=int(steps)) if steps else request(pause=False)
            node.request(service, order, request, reply, _REPLY_TIMEOUT_MS)


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))

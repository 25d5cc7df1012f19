"""Prints the age of each message on a ROS 2 topic, as JSON lines, until its standard input closes.

It runs in the Python that has rclpy, which may be 3.6, and imports nothing of governor's.
Usage: python ros2_subscriber.py [TOPIC]
"""

import importlib
import json
import os
import re
import struct
import sys
import threading
import time
from typing import Any, Callable, Dict, List, Optional, Tuple

NO_RCLPY = 3

_RESULT = re.compile(r"vision_msgs|detect|bounding_?box|infer|predict|segment|classif|result", re.IGNORECASE)
_LOOK_S = 0.25
_LOOK_AGAIN_S = 2.0
_DEPTH = 50

_Topics = Dict[str, str]  # types by name


def tell(**fields: Any) -> None:
    os.write(1, b"\n" + json.dumps(fields).encode() + b"\n")


def message_class(type_name: str) -> Any:
    parts = type_name.split("/")
    return getattr(importlib.import_module(parts[0] + ".msg"), parts[-1])


def field_names(type_name: str) -> List[str]:
    return list(message_class(type_name).get_fields_and_field_types())


def is_stamped(type_name: str) -> bool:
    try:
        return "header" in field_names(type_name)
    except (ImportError, AttributeError):
        return False


def pick(nodes: List[Tuple[_Topics, _Topics]]) -> Tuple[Optional[str], List[str]]:
    """The topic that is evidently the result, if any, and all that might be.

    Each node is given as the stamped topics that it publishes and those that it reads.
    """
    published = {topic: kind for outputs, _ in nodes for topic, kind in outputs.items()}
    read = {topic for _, inputs in nodes for topic in inputs}
    worked_on = {topic for outputs, inputs in nodes if inputs for topic in outputs}
    named = {topic for topic, kind in published.items() if _RESULT.search(topic + " " + kind)}
    alone = set(published) if len(published) == 1 else set()
    for likely in (named, named - read) if named else ((worked_on or alone) - read,):
        if len(likely) == 1:
            return min(likely), sorted(published)
    return None, sorted(published)


def survey(node: Any) -> List[Tuple[_Topics, _Topics]]:
    def stamped(ask: Callable[..., Any], name: Tuple[str, str]) -> _Topics:
        try:
            return {topic: kinds[0] for topic, kinds in ask(*name) if is_stamped(kinds[0])}
        except Exception:  # the node has just left; each release has its own error for that
            return {}

    return [
        (
            stamped(node.get_publisher_names_and_types_by_node, name),
            stamped(node.get_subscriber_names_and_types_by_node, name),
        )
        for name in node.get_node_names_and_namespaces()
        if name[0] != node.get_name()
    ]


def stamp_s(message: Any) -> float:
    if not isinstance(message, bytes):
        return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)
    # CDR: four bytes that give the byte order, and then the first field. An image is never unpacked.
    seconds, nanoseconds = struct.unpack_from("<iI" if message[1] & 1 else ">iI", message, 4)
    return float(seconds + nanoseconds / 1e9)


def report(message: Any, sent_ns: int = 0, number: Optional[int] = None) -> None:
    """`number` is the publisher's count of its messages, which newer releases give."""
    now_s, monotonic_s = time.time(), time.monotonic()
    sent_s = sent_ns / 1e9 or now_s
    tell(stamp_s=stamp_s(message), sent_s=sent_s, end_s=monotonic_s - max(now_s - sent_s, 0.0), number=number)


def gives_sending_time(subscription: Any) -> bool:
    return hasattr(subscription.handle, "take_message")


def listen(rclpy: Any, node: Any, subscription: Any, duration_s: float) -> None:
    """Where rclpy can say when a message was sent, our own lateness does not count as the program's."""
    until_s = time.monotonic() + duration_s
    if not gives_sending_time(subscription):
        while time.monotonic() < until_s:
            rclpy.spin_once(node, timeout_sec=duration_s)
        return
    native = importlib.import_module("rclpy.impl.implementation_singleton").rclpy_implementation
    waiting = native.WaitSet(1, 0, 0, 0, 0, 0, node.context.handle)
    while time.monotonic() < until_s:
        waiting.clear_entities()
        waiting.add_subscription(subscription.handle)
        waiting.wait(int(duration_s * 1e9))
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken:
            report(taken[0], taken[1].get("source_timestamp") or 0, taken[1].get("publication_sequence_number"))
    waiting.destroy_when_not_in_use()


def subscribe(node: Any, topic: str, type_name: str) -> Any:
    qos = importlib.import_module("rclpy.qos").qos_profile_sensor_data
    qos.depth = _DEPTH
    names = field_names(type_name)
    if "header" not in names:
        raise ValueError("{} is a {}, which has no header. Pass --topic with another.".format(topic, type_name))
    tell(topic=topic, type=type_name)
    kind = message_class(type_name)
    return node.create_subscription(kind, topic, lambda message: report(message), qos, raw=names[0] == "header")


def follow(rclpy: Any, wanted: Optional[str]) -> None:
    rclpy.init(args=[])
    name = "_governor_{}".format(os.getpid())
    try:
        node = rclpy.create_node(name, start_parameter_services=False, enable_rosout=False)
    except TypeError:
        node = rclpy.create_node(name, start_parameter_services=False)
    subscription = topic = known = None  # type: Any
    unchanged = 0
    while True:
        types = dict(node.get_topic_names_and_types())
        unchanged, known = unchanged + 1 if types == known else 0, types
        choice = wanted
        # Nodes appear one by one, so nothing is chosen from a graph that is still changing.
        if unchanged == 2 or (not subscription and unchanged % 8 == 2):
            evident, stamped = pick(survey(node))
            choice = wanted or evident
            tell(stamped=stamped, simulated="/clock" in types and node.count_publishers("/clock") > 0)
        if choice and choice != topic and choice in types:
            if subscription:
                node.destroy_subscription(subscription)
            subscription, topic = subscribe(node, choice, types[choice][0]), choice
        if subscription:
            listen(rclpy, node, subscription, _LOOK_AGAIN_S)
        else:
            time.sleep(_LOOK_S if unchanged < 8 else _LOOK_AGAIN_S / 2)


def end_with_governor() -> None:
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    threading.Thread(target=end_with_governor, daemon=True).start()
    try:
        rclpy = importlib.import_module("rclpy")
    except Exception:  # it may be there, and built for another Python
        os._exit(NO_RCLPY)
    try:
        follow(rclpy, sys.argv[1] if sys.argv[1:] else None)
    except Exception as error:
        tell(error=str(error) if isinstance(error, ValueError) else "the subscriber failed: {!r}".format(error))
    os._exit(1)


if __name__ == "__main__":
    del sys.path[0]  # our neighbours must not hide ROS's modules
    main()

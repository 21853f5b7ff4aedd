"""Plain rclpy nodes that do no work: `_speed_nodes.py ROLE RATE_HZ`. Ctrl-C ends them."""

import json
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from knee_interfaces.msg import KneeState, RiskEvent
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

IMUS = [f"/knee/left/{segment}/imu" for segment in ("thigh", "shank")]
STATE, DEPTH = "/knee/left/state", 5000
heard = {"messages": 0, "events": [], "diagnostics": {}}


def count(_):
    heard["messages"] += 1
    heard.setdefault("first_s", time.monotonic())
    heard["last_s"] = time.monotonic()


def source(node, rate_hz):
    publishers, message = [node.create_publisher(Imu, topic, DEPTH) for topic in IMUS], Imu()
    due_s = time.monotonic()
    while rclpy.ok():
        due_s += 1 / rate_hz
        time.sleep(max(due_s - time.monotonic(), 0))
        for publisher in publishers:
            publisher.publish(message)


def publisher(node, rate_hz):
    """The least that a driver does: every 5 ms, an Imu for each sample that has fallen due."""
    outlets = [(node.create_publisher(Imu, topic, DEPTH), Imu()) for topic in IMUS]
    began_ns, sent = time.time_ns(), 0

    def poll():
        nonlocal sent
        while (t_ns := began_ns + round(sent * 1e9 / rate_hz)) <= time.time_ns():
            sent += 1
            for outlet, message in outlets:
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(t_ns, 10**9)
                for vector in (message.linear_acceleration, message.angular_velocity):
                    vector.x = vector.y = vector.z = float(sent)
                outlet.publish(message)

    node.create_timer(0.005, poll)


def warner(node, _):
    """The least that a monitor does: a warning now and then, stamped just before it is sent."""
    outlet, event = node.create_publisher(RiskEvent, "/knee/left/risk", DEPTH), RiskEvent()

    def warn():
        event.header.stamp.sec, event.header.stamp.nanosec = divmod(time.monotonic_ns(), 10**9)
        outlet.publish(event)

    node.create_timer(0.2, warn)


def fusion(node, _):
    publisher, state = node.create_publisher(KneeState, STATE, DEPTH), KneeState()
    node.create_subscription(Imu, IMUS[0], count, DEPTH)
    node.create_subscription(Imu, IMUS[1], lambda _: publisher.publish(state), DEPTH)


def monitor(node, _):
    for kind, topic in ((Imu, IMUS[0]), (Imu, IMUS[1]), (KneeState, STATE)):
        node.create_subscription(kind, topic, count, DEPTH)


def watcher(node, _):
    """Makes a live run publish every sample, every state and the display."""
    streams = [(Imu, IMUS[0]), (Imu, IMUS[1]), (KneeState, STATE), (TFMessage, "/tf")]
    for kind, topic in (*streams, (MarkerArray, "/knee/left/markers")):
        node.create_subscription(kind, topic, count, DEPTH, raw=True)


def listener(node, _):
    """Notes each warning's arrival, the stamp of the sample that raised it, and its level."""

    def warned(event):
        heard_ns = time.monotonic_ns()
        stamp_ns = event.header.stamp.sec * 10**9 + event.header.stamp.nanosec
        heard["events"].append((heard_ns, stamp_ns, event.level))

    def diagnosed(array):
        for status in array.status:
            heard["diagnostics"][status.name] = {pair.key: pair.value for pair in status.values}

    node.create_subscription(RiskEvent, "/knee/left/risk", warned, DEPTH)
    node.create_subscription(DiagnosticArray, "/diagnostics", diagnosed, DEPTH)


if __name__ == "__main__":
    roles = {r.__name__: r for r in (source, publisher, warner, fusion, monitor, watcher, listener)}
    rclpy.init()
    own = rclpy.create_node(f"empty_{sys.argv[1]}")
    try:
        roles[sys.argv[1]](own, float(sys.argv[2]))
        rclpy.spin(own)
    finally:  # how the signal ends it depends on where it finds it
        print("heard", json.dumps(heard), flush=True)

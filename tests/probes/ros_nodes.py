"""A camera and a detector that keeps its stamp. Usage: ros_nodes.py STAMP FRAMES OWN_LATENCIES"""

import json
import sys
import time

import rclpy
from rclpy.time import Time
from sensor_msgs.msg import CameraInfo, Image, Range

stamp, frames = sys.argv[1], int(sys.argv[2])
rclpy.init()
camera, detector = rclpy.create_node("camera"), rclpy.create_node("worker")
images, _info = camera.create_publisher(Image, "/image", 10), camera.create_publisher(CameraInfo, "/info", 10)
results, own_ms = detector.create_publisher(Range, "/distance", 10), []


def detect(image):
    time.sleep(0.02 + len(own_ms) % 3 * 0.005)
    result = Range(header=image.header)
    stamp_ns = Time.from_msg(image.header.stamp).nanoseconds
    sent_ns = time.time_ns()
    results.publish(result)
    own_ms.append([(at_ns - stamp_ns) / 1e6 for at_ns in (sent_ns, time.time_ns())])


detector.create_subscription(Image, "/image", detect, 10)
for _ in range(3):
    results.publish(Range())
# Like many nodes, it then works only while somebody listens.
while not results.get_subscription_count():
    time.sleep(0.05)
time.sleep(0.5)
while len(own_ms) < frames:
    image = Image()
    image.header.stamp = Time(
        nanoseconds={"camera": time.time_ns(), "zero": 0, "simulated": 12 * 10**9}[stamp]
    ).to_msg()
    images.publish(image)
    rclpy.spin_once(detector, timeout_sec=5)
with open(sys.argv[3], "w") as own:
    json.dump(own_ms, own)
sys.stdin.read()

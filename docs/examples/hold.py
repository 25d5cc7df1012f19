"""Holds a deadline while "inferring". Runs on Python 3.6 or newer."""

import time

from governor.client import Governor

with Governor().hold("resnet152", deadline_ms=320) as hold:
    print("Clocks:", hold.plan["clocks"] if hold.plan else "not governed")
    for _frame in range(3):
        with hold.inference():
            time.sleep(0.28)  # net(frame), including the wait for the GPU

"""The probe for ROS 2: a frame is a message, and its latency is the age of its header's stamp when it was sent."""

from __future__ import annotations

import contextlib
import json
import math
import os
import subprocess
from pathlib import Path
from typing import Any

from governor.probes import ros2_setting
from governor.probes.probe import Ended, Probe, Sighting, Source
from governor.probes.ros2_subscriber import NO_RCLPY

_SUBSCRIBER = Path(__file__).with_name("ros2_subscriber.py")
_SHARE_OF_AGE_BETWEEN_LOOKS = 0.2
_OWN_SETTING_AFTER_S = 2.0
_JUDGED_ON = 5  # messages
_YOUNGEST_S, _OLDEST_S = 0.0005, 600.0
_MOST_NAMED = 6


class Ros2Probe(Probe):
    name = "ros2"

    def __init__(self, argv: tuple[str, ...] = (), topic: str | None = None, insisted: bool = False) -> None:
        self._argv, self._wanted, self._insisted = argv, topic, insisted
        self._remarks: list[str] = []
        self._subscriber: subprocess.Popen[bytes] | None = None
        self._start_over()

    def prepare(self, environment: dict[str, str]) -> None:
        self._stop()
        self._start_over()

    def filenos(self) -> list[int]:
        return [self._subscriber.stdout.fileno()] if self._subscriber and self._subscriber.stdout else []

    def read(self, now_s: float) -> list[Sighting]:
        if now_s >= self._look_at_s:
            self._look_for_ros(now_s)
        return self._receive(_JUDGED_ON)

    def finish(self, now_s: float) -> list[Sighting]:
        return self._receive(1)

    def retire(self) -> None:
        self._look_at_s = math.inf
        self._stop()

    def source(self) -> Source:
        return Source(self.name, f"the age of messages on {self._topic}", fingerprint=self._topic)

    def tried(self) -> str:
        if self._problem:
            return f"ROS 2: {self._problem}"
        if not self._setting:
            return ""
        if self._topic:
            return f"ROS 2: no message on {self._topic}."
        those = ", ".join(self._stamped[:_MOST_NAMED]) + (", ..." if self._stamped[_MOST_NAMED:] else "")
        if self._wanted:
            return f"ROS 2: nobody publishes {self._wanted}." + (f" Pass --topic with one of {those}." if those else "")
        if those:
            return f"ROS 2: pass --topic with the one that carries the results: {those}."
        return "ROS 2: no topic with a header is published."

    def take_remarks(self) -> list[str]:
        remarks, self._remarks = self._remarks, []
        return remarks

    def close(self) -> None:
        self._stop()

    def _start_over(self) -> None:
        self._setting: ros2_setting.Setting | None = None
        self._started_s: float | None = None
        self._look_at_s = -math.inf
        self._topic = self._problem = ""
        self._stamped: list[str] = []
        self._simulated = self._trusted = self._refused = self._heard = self._has_lost = False
        self._highest = 0.0
        self._messages: list[dict[str, float]] = []
        self._partial = b""

    def _look_for_ros(self, now_s: float) -> None:
        if self._started_s is None:
            self._started_s = self._look_at_s = now_s
            return
        age_s = now_s - self._started_s
        self._look_at_s = now_s + max(age_s, 1.0) * _SHARE_OF_AGE_BETWEEN_LOOKS
        setting = ros2_setting.of_program(but_not=self._subscriber.pid if self._subscriber else None)
        if setting:
            self._look_at_s = math.inf
        elif self._insisted and not self._setting and age_s >= _OWN_SETTING_AFTER_S:
            setting = ros2_setting.our_own(self._argv)  # the nodes may be in a container
        if setting:
            self._stop()
            self._setting, self._problem = setting, ""
            self._start(setting)

    def _start(self, setting: ros2_setting.Setting) -> None:
        if not setting.pythons:
            self._complain("no Python here has rclpy. Source your ROS workspace, or have the program print its times.")
            return
        self._partial = b""
        self._subscriber = subprocess.Popen(
            [setting.pythons.pop(0), str(_SUBSCRIBER), *filter(None, [self._wanted])],
            env=setting.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=setting.become_user if setting.user else None,
        )
        os.set_blocking(self.filenos()[0], False)

    def _stop(self) -> None:
        if self._subscriber:
            with self._subscriber as subscriber:
                subscriber.kill()
            self._subscriber = None

    def _receive(self, enough_to_judge: int) -> list[Sighting]:
        with contextlib.suppress(BlockingIOError):
            while self._subscriber:
                data = os.read(self.filenos()[0], 2**16)
                *lines, self._partial = (self._partial + data).split(b"\n")
                for line in lines:
                    if line.startswith(b'{"'):  # the middleware may print here too
                        self._note(json.loads(line))
                if not data:
                    self._subscriber_ended(self._subscriber.wait())
        if not self._trusted and len(self._messages) >= enough_to_judge:
            self._judge()
        if not self._trusted:
            return []
        messages, self._messages = self._messages, []
        for message in messages:
            self._tell_of_unheard(message.get("number"))
        return [Ended(_age_s(each) * 1000, each["end_s"]) for each in messages if 0 < _age_s(each) < _OLDEST_S]

    def _tell_of_unheard(self, number: float | None) -> None:
        """Several publishers each count their own, so only the highest number shows a gap."""
        if not self._heard and number != 1:
            those = f" ({number - 1:,.0f} of them)" if number else ""
            self._remarks.append(f"ROS 2: messages on {self._topic} before the probe connected are not counted{those}.")
        elif number and self._highest and number > self._highest + 1 and not self._has_lost:
            self._has_lost = True
            self._remarks.append(f"ROS 2: some messages on {self._topic} did not reach the probe, and are not counted.")
        self._heard, self._highest = True, max(self._highest, number or 0)

    def _note(self, news: dict[str, Any]) -> None:
        if "stamp_s" in news and not self._refused:
            self._messages.append(news)
        elif "topic" in news:
            if self._trusted:
                self._remarks.append(f"ROS 2: now timing {news['topic']}, which has appeared since.")
            self._topic, self._messages, self._trusted, self._refused = news["topic"], [], False, False
            self._heard, self._highest = False, 0.0
        elif "stamped" in news:
            self._stamped, self._simulated = news["stamped"], news["simulated"]
        elif "error" in news:
            self._complain(" ".join(news["error"].split()))

    def _subscriber_ended(self, status: int) -> None:
        self._stop()
        if status == NO_RCLPY and self._setting:
            self._start(self._setting)
        elif not self._problem:
            self._complain(f"the subscriber ended with status {status}, so this probe is off.")

    def _judge(self) -> None:
        typical = sorted(self._messages, key=_age_s)[len(self._messages) // 2]
        if not typical["stamp_s"]:
            fault = "are zero"
        elif not -_YOUNGEST_S < _age_s(typical) < _OLDEST_S:
            fault = "are in simulated time" if self._simulated else "are simulated, recorded or from another clock"
        elif _age_s(typical) < _YOUNGEST_S:
            fault = "are set as the message is sent"
        else:
            self._trusted, self._look_at_s = True, math.inf
            return
        self._messages, self._refused = [], True
        self._complain(
            f"the stamps on {self._topic} {fault}, so they give no latency. "
            "Pass --topic with one that keeps the camera's stamp."
        )
        self._stop()

    def _complain(self, problem: str) -> None:
        self._problem = problem
        self._remarks.append(f"ROS 2: {problem}")


def _age_s(message: dict[str, float]) -> float:
    return message["sent_s"] - message["stamp_s"]

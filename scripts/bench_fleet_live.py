"""How long agents on one broker take to hold a new plan: simulated boards over a real network stack.

The agents, their connections, mosquitto and the coordinator are real. The agents run as threads, and each one's daemon
is a stand-in that gives a TX1's status. In a round every device's link doubles in rate, so every part must change. The
time runs from that change until the last agent has given its new part to its daemon.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import logging
import multiprocessing
import random
import resource
import statistics
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, Callable

import psutil

from governor.base.own_python import module_command
from governor.board.catalog import steps_for
from governor.fleet.live.agent import Agent
from governor.fleet.live.config import FleetConfig
from governor.sim.fleet.programs import Mosquitto, Program

# paho waits with select(), which takes only the first 1,024 descriptors of a process.
AGENTS_A_PROCESS = 100
TIMEOUT_S = 120.0
STEPS = steps_for("tx1", 408).to_json()


class StandInDaemon:
    """`round_number` and `held_s` are shared with the parent. The latter has each round's time for each device."""

    def __init__(self, index: int, count: int, round_number: Any, held_s: Any) -> None:
        self._index, self._count, self._round_number, self._held_s = index, count, round_number, held_s
        self._rate_mbit_s = count * random.Random(index).uniform(20, 40)  # enough for all to offload

    def __call__(self, method: str, assignment: Any = None) -> Any:
        number = self._round_number.value
        rate_mbit_s = self._rate_mbit_s * 2**number
        if method == "status":
            link = {"rate_mbit_s": rate_mbit_s, "server_ms": 10.0, "request_bytes": 150_000, "wait_power_w": 2.1}
            goal = {"model": "resnet152", "deadline_ms": 1000, "period_ms": None, "percentile": 99, "in_flight": 1}
            holds = [{**goal, "fps": 1.0, "link": link}]
            return {"board": "tx1", "simulated": True, "steps": STEPS, "power_budget_w": None, "holds": holds}
        # A part is new if its rate is its share of this round's link, which the round before cannot give.
        if assignment["offload"] and assignment["expires_unix_s"]:
            planned_mbit_s = assignment["rate_mbit_s"] * bandwidth_mhz(self._count) / assignment["bandwidth_mhz"]
            place = number * self._count + self._index
            if planned_mbit_s > 0.99 * rate_mbit_s and not self._held_s[place]:
                self._held_s[place] = time.monotonic()
        return None


def bandwidth_mhz(count: int) -> float:
    return 20.0 * count


def run_agents(indices: range, count: int, url: str, folder: Path, round_number: Any, held_s: Any) -> None:
    def run(agent: Agent) -> None:
        while True:
            agent.step()

    logging.basicConfig()
    for index in indices:
        device = {"name": f"device-{index}", "servers": {"edge": "http://127.0.0.1:9"}}
        config = FleetConfig.model_validate({"broker": {"url": url}, "device": device})
        assert config.device
        agent = Agent(config, config.device, StandInDaemon(index, count, round_number, held_s), folder)
        threading.Thread(target=run, args=(agent,), daemon=True).start()
    threading.Event().wait()


def cpu_s(pids: list[int]) -> float:
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)


def wait_for(condition: Callable[[], object]) -> None:
    until_s = time.monotonic() + TIMEOUT_S
    while not condition():
        if time.monotonic() > until_s:
            raise SystemExit(f"Some agents had no new plan after {TIMEOUT_S:g} s.")
        time.sleep(0.05)


def measure(count: int, rounds: int) -> list[list[float]]:
    """For each round: the seconds taken, and the CPU seconds of the coordinator, the broker and the agents."""
    round_number, held_s = multiprocessing.RawValue("i", 0), multiprocessing.RawArray("d", (rounds + 1) * count)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = Mosquitto(folder, ["allow_anonymous true", f"max_queued_messages {3 * count}"])
        settings = {"bandwidth_mhz": bandwidth_mhz(count), "server_capacity": count}
        (folder / "fleet.json").write_text(json.dumps({"broker": {"url": broker.url}, "coordinator": settings}))
        serve = "fleet", "serve", "--config", folder / "fleet.json", "--state-dir", folder
        coordinator = Program([*module_command("governor"), *serve], folder / "coordinator.log")
        groups = []
        for program in (broker, coordinator):
            stack.callback(program.stop)
            program.start()
            groups.append([program.process.pid] if program.process else [])
        groups.append([])
        for first in range(0, count, AGENTS_A_PROCESS):
            indices = range(first, min(first + AGENTS_A_PROCESS, count))
            arguments = indices, count, broker.url, folder, round_number, held_s
            worker = multiprocessing.Process(target=run_agents, args=arguments, daemon=True)
            worker.start()
            stack.callback(worker.join)
            stack.callback(worker.kill)
            groups[-1].append(worker.pid or 0)

        results = []
        for number in range(rounds + 1):  # round 0 is the fleet's start
            time.sleep(random.uniform(0, 2))  # anywhere in the agents' and the coordinator's intervals
            before_s, start_s = [cpu_s(pids) for pids in groups], time.monotonic()
            round_number.value = number
            places = slice(number * count, (number + 1) * count)
            wait_for(lambda: all(held_s[places]))  # noqa: B023
            broker_s, coordinator_s, agents_s = (cpu_s(pids) - spent_s for pids, spent_s in zip(groups, before_s))
            results.append([max(held_s[places]) - start_s, coordinator_s, broker_s, agents_s])
        return results[1:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agents", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 7))
    args = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    print("Simulated boards over a real network stack. CPU times are means of a round.\n")
    print("| Agents | Median (s) | Worst (s) | Coordinator (CPU s) | Broker | Agents | CPU an agent (ms) |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for count in args.agents:
        took_s, *spent_s = zip(*measure(count, args.rounds))
        means_s = [statistics.fmean(column) for column in spent_s]
        figures = statistics.median(took_s), max(took_s), *means_s, 1000 * sum(means_s) / count
        print(f"| {count:,} | {' | '.join(f'{figure:.2f}' for figure in figures)} |", flush=True)


if __name__ == "__main__":
    main()

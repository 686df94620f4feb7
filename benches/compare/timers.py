"""Runs each library in a process of its own, so that none disturbs or outlasts another."""

import contextlib
import json
import math
import multiprocessing
import os
import resource
import signal
import subprocess
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import operands
import peers
from workloads import Workload

MEMORY_LIMIT = 14 << 30
LONG = 1.0


@dataclass
class Timing:
    seconds: float
    total: float | None  # the sum of the result, which must agree between libraries
    entries: int = 0
    peak: int = 0


def time_call(call: peers.Call, budget: float) -> Timing:
    start = time.perf_counter()
    result = call()
    best, calls = time.perf_counter() - start, 0
    try:
        total = peers.total(result)
    except (AttributeError, TypeError, ValueError):
        total = None
    del result
    began = time.perf_counter()
    while calls < (1 if best > LONG else 2) or time.perf_counter() - began < budget:
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
        del result
        calls += 1
    return Timing(best, total)


def serve(peer: str, pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))
    while True:
        path, job, scalar, budget = pipe.recv()
        try:
            typed = [operands.typed(operand, scalar) for operand in operands.load(path)]
            pipe.send(time_call(peers.PEERS[peer](job, scalar, typed), budget))
        except Exception as error:  # noqa: BLE001
            pipe.send(type(error).__name__)


def send(pid: int, number: signal.Signals) -> None:
    """A peer may have crashed since it last answered."""
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, number)


class Timers:
    def __init__(self, budget: float, patience: float) -> None:
        self.budget, self.patience = budget, patience
        self.servers: dict[str, tuple[int, Connection]] = {}

    def time(self, library: str, workload: Workload, path: Path) -> Timing | str:
        """The timing, or why there is none."""
        if library in peers.PEERS:
            return self.in_python(library, workload, path)
        job = [str(path), library, workload.scalar, workload.job, workload.output, str(self.budget)]
        try:
            patience = math.inf if library == "ftt" else self.patience
            done = subprocess.run([os.environ["FTT_TIMER"], *job], check=False, capture_output=True, timeout=min(patience, 600))
        except subprocess.TimeoutExpired:
            return "timeout"
        return done.stderr.decode().strip() if done.returncode else Timing(**json.loads(done.stdout))

    def in_python(self, peer: str, workload: Workload, path: Path) -> Timing | str:
        if peer not in self.servers:
            ours, theirs = multiprocessing.Pipe()
            process = multiprocessing.get_context("spawn").Process(target=serve, args=(peer, theirs), daemon=True)
            process.start()
            theirs.close()
            self.servers[peer] = (process.pid or 0, ours)
        pid, pipe = self.servers[peer]
        send(pid, signal.SIGCONT)
        try:
            pipe.send((path, workload.job.removeprefix("same:"), workload.scalar, self.budget))
            answer: Timing | str = pipe.recv() if pipe.poll(self.patience) else "timeout"
        except (EOFError, ConnectionError):
            answer = "crashed"
        # Stopped, its idle threads cannot spin while the next library is timed.
        send(pid, signal.SIGSTOP)
        if answer in ("timeout", "crashed"):
            send(self.servers.pop(peer)[0], signal.SIGKILL)
        return answer

    def close(self) -> None:
        for pid, _ in self.servers.values():
            send(pid, signal.SIGKILL)

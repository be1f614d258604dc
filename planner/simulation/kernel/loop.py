"""The event loop, and the cache of its compiled code."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from planner.simulation.kernel.layout import NEVER, NONE, PRESENT, QUEUED, SAME_INSTANT, SERVING, WAITING, Sim
from planner.simulation.kernel.native import CHECKS_BOUNDS, compiled, float_of, record_reader
from planner.simulation.kernel.recording import change_count
from planner.simulation.kernel.steps import begin_pass, take_step
from planner.simulation.kernel.timers import begin_ringing, end_ringing
from planner.simulation.kernel.visits import end_service, give_up

# What the kernel is asked to do, and why it returned
RUN_EVENTS, RECORD_COUNTS = range(2)
PAUSED, NEEDS_ROOM, NO_EVENTS = range(3)
TIMER_RESERVE = 2

_sim_at = record_reader(Sim)


@compiled
def _ring(sim: Sim, index: int, time: float) -> None:
    begin_ringing(sim, index)
    state = sim.jobs[index].state
    if state == SERVING:
        end_service(sim, index)
    elif state == QUEUED:
        give_up(sim, index)
    else:
        begin_pass(sim, index, time)
    end_ringing(sim)


@compiled
def _run(sim: Sim) -> int:
    """All timers of one instant ring before any job moves, so a job that comes as another goes finds it gone."""
    while sim.visits_left > 0 and sim.steps_left > 0:
        if sim.spare_jobs < sim.reserve or sim.spare_timers < TIMER_RESERVE:
            return NEEDS_ROOM
        sim.steps_left -= 1
        earliest, index = sim.timers[1], sim.first_ready
        time = float_of(earliest.time)
        if index != NONE and time > sim.now * (1 + SAME_INSTANT):
            sim.first_ready = sim.jobs[index].next
            take_step(sim, index)
            continue
        if index == NONE:
            if time > sim.until:
                sim.now = sim.until
                return PAUSED
            if earliest.time == NEVER:
                return NO_EVENTS
            sim.now = max(sim.now, time)
        _ring(sim, earliest.job, time)
    return PAUSED


@compiled
def _record_counts(sim: Sim) -> int:
    for station in range(sim.station_count):
        for count in (PRESENT, WAITING):
            change_count(sim, sim.histograms[sim.stations[station].histograms + count], 0)
    return PAUSED


def _entry(sources: str) -> Any:
    def run(address: int, task: int) -> int:
        # numba sees changes to this file alone, but keys its cache by what a function closes over.
        sources  # noqa: B018
        sim = _sim_at(address)
        return _run(sim) if task == RUN_EVENTS else _record_counts(sim)

    try:
        return numba.njit(run, nogil=True, _nrt=False, cache=True)
    except RuntimeError:  # neither the install folder nor the user's cache folder can be written
        return numba.njit(run, nogil=True, _nrt=False)


def _fingerprint() -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return f"{hashlib.sha256(sources).hexdigest()} {CHECKS_BOUNDS}"


run_kernel = _entry(_fingerprint())


def prepare(announce: Callable[[], None]) -> None:
    """Load the compiled loop from the cache, or call `announce` and compile it."""

    class Announcer(numba.core.event.Listener):  # type: ignore[misc]
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"] is run_kernel:
                announce()

        def on_end(self, event: Any) -> None:
            pass

    # The code is usable even if a full disk keeps it from being saved.
    with suppress(OSError), numba.core.event.install_listener("numba:compile", Announcer()):
        run_kernel.compile((numba.int64, numba.int64))

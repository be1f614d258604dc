"""A simulation from start to end: warm up, measure, and go on until the figures are good enough."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from typing import Any

import numpy as np

from planner.distributions.base import Reals
from planner.errors import NotCovered
from planner.model.metrics import Metric
from planner.network.network import Network
from planner.results.solution import Solution
from planner.simulation.ensemble import REPLICATIONS, Ensemble
from planner.simulation.intervals import differing
from planner.simulation.kernel import loop
from planner.simulation.notes import run_notes
from planner.simulation.overload import Overload
from planner.simulation.records import Records
from planner.simulation.replication import cannot_simulate
from planner.simulation.snapshots import Snapshots
from planner.simulation.solution import SimulatedSolution

Progress = Callable[[str, float | None], None]

MOST_VISITS = 200_000_000
MOST_VISITS_IF_OVERLOADED = 30_000_000
FEWEST_MEASURED = 1_000_000
FIRST_ROUND = 2000  # visits in each replication
# Chances of seeing a drift where there is none. While warming up a false alarm costs little.
FALSE_ALARMS_WARMING, FALSE_ALARMS_MEASURING = 0.1, 0.001
SLIGHT_DRIFT = 1e-3


def simulate(
    network: Network,
    *,
    seed: int,
    precision: float = 0.02,
    visits: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    settled: Callable[[Solution], bool] | None = None,
) -> SimulatedSolution:
    """Run until each flow's mean and p99 are known to `precision`, or for exactly `visits` station visits.

    `settled` takes the place of the precision. It is asked after each round, and must not keep what it is given.
    """
    report = progress or (lambda stage, done: None)
    loop.prepare(lambda: report("Compiling the simulator (first run only)", None))
    with nullcontext(executor) if executor else ThreadPoolExecutor(min(_cores(), REPLICATIONS)) as workers:
        return _Run(network, seed, workers, report, precision=precision, visits=visits, settled=settled).finish()


def is_precise(network: Network, solution: Solution, precision: float) -> bool:
    return _widest_interval(network, solution) <= precision


def _widest_interval(network: Network, solution: Solution) -> float:
    """The largest relative half-width among the flows' means and 99th percentiles."""
    widest = 0.0
    for flow in network.flows:
        for statistic in (("mean", None), ("percentile", 99.0)) if flow.has_jobs else ():
            try:
                figure = solution.figure(Metric("latency", flow.name, None, *statistic))  # type: ignore[arg-type]
            except NotCovered:
                return math.inf
            if figure.interval and 0 < figure.value < math.inf:
                widest = max(widest, (figure.interval[1] - figure.interval[0]) / 2 / figure.value)
    return widest


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Run:
    def __init__(
        self,
        network: Network,
        seed: int,
        executor: Executor,
        report: Progress,
        *,
        precision: float,
        visits: int | None,
        settled: Callable[[Solution], bool] | None,
    ) -> None:
        self._network, self._seed, self._report = network, seed, report
        self._precision, self._visits, self._settled = precision, visits, settled
        self._ensemble = Ensemble(network, seed, executor, self._show_progress)
        self._overload = Overload(network, self._ensemble.program)
        self._expected, self._shown = visits or 4 * FEWEST_MEASURED, 0.0
        size = len(self._ensemble.replications) * max(FIRST_ROUND, 4 * len(self._ensemble.program.first_jobs))
        self._round = max(min(max(size, 32 * len(network.visits)), self._budget // 16), 1)

    @property
    def _budget(self) -> int:
        if self._visits is not None:
            return self._visits
        return MOST_VISITS_IF_OVERLOADED if self._overload.overloaded.any() else MOST_VISITS

    def _show_progress(self, spent: int) -> None:
        """The end is a guess that changes, but a bar should not go back."""
        self._shown = max(self._shown, min(spent / self._expected, 1.0))
        self._report("Simulating", self._shown)

    def finish(self) -> SimulatedSolution:
        while True:
            self._warm_up()
            if solution := self._measure():
                return solution

    def _advance(self, visits: int) -> tuple[Records, bool]:
        """One round: its records, and whether it showed a new overload."""
        self._ensemble.advance(visits)
        records = self._ensemble.records()
        if not records.elapsed.all():
            return records, False
        return records, self._overload.update(self._ensemble, records)

    def _warm_up(self) -> None:
        """Run ever longer rounds until two in a row hold as many jobs at each station. All of them are dropped."""
        previous = None
        while self._ensemble.spent + self._round <= self._budget // 2:
            self._ensemble.forget()
            self._expected = self._visits or max(self._expected, 8 * self._round)
            records, changed = self._advance(self._round)
            calm = not (changed or self._overload.growing.any()) and records.elapsed.all()
            if calm and previous and not self._drifting(previous, records, FALSE_ALARMS_WARMING, apart=True).any():
                return
            previous = records if calm else None
            self._round *= 2

    def _measure(self) -> SimulatedSolution | None:
        """None if the network turns out not to have settled, and there is room to start again."""
        ensemble, overload = self._ensemble, self._overload
        ensemble.forget()
        began, earlier = ensemble.spent, []
        least = max(FEWEST_MEASURED, began)
        goal = began + (min(least, self._visits - began) if self._visits else least) // 2
        while True:
            records, changed = self._advance(max(min(goal, self._budget) - ensemble.spent, 1))
            measured = ensemble.spent - began
            unsteady = self._drift_since_halfway(earlier, records, measured)
            earlier.append((measured, records))
            if (changed or unsteady.any()) and ensemble.spent + 2 * self._round <= self._budget // 2:
                self._round = max(2 * self._round, measured // 4)
                return None
            if ensemble.spent >= self._budget:
                return self._conclude(records, unsteady, capped=self._visits is None)
            growth = 2.0
            if self._visits is None and measured >= least - 1 and not (unsteady.any() or overload.doubtful.any()):
                done, growth = self._judge(self._solution(records, unsteady))
                if done:
                    return self._conclude(records, unsteady, capped=False)
            self._expected = self._visits or min(max(self._expected, int(ensemble.spent * growth)), self._budget)
            goal = began + math.ceil(max(measured, 1) * min(growth, 3.0))

    def _judge(self, solution: SimulatedSolution) -> tuple[bool, float]:
        """Whether the run is long enough, and if not, how many times longer it is likely to have to be."""
        if self._settled:
            return self._settled(solution), 2.0
        shortfall = _widest_interval(self._network, solution) / self._precision
        # Aiming well past the mark keeps down the number of looks, each of which could stop on a lucky interval.
        return shortfall <= 1, min(max(1.3 * shortfall * shortfall, 1.5), 1e3)

    def _drift_since_halfway(self, earlier: Iterable[tuple[int, Records]], records: Records, measured: int) -> Any:
        halfway = min(earlier, key=lambda entry: abs(entry[0] - measured / 2), default=None)
        if halfway is None or not (halfway[1].elapsed.all() and (records.elapsed > halfway[1].elapsed).all()):
            return np.zeros(len(self._network.stations), dtype=bool)
        return self._drifting(halfway[1], records, FALSE_ALARMS_MEASURING, apart=False)

    def _drifting(self, first: Records, second: Records, false_alarms: float, *, apart: bool) -> Any:
        """The stations whose mean number of jobs changed. Unless they are `apart`, the second includes the first."""
        before = first.job_time / first.elapsed[:, None]
        overlap = 0 if apart else 1
        after = (second.job_time - overlap * first.job_time) / (second.elapsed - overlap * first.elapsed)[:, None]
        watched = ~self._overload.endless_stations
        # Where nothing is random, a period still cuts through a visit at each end.
        floor: Reals = before.mean(axis=0) * (
            SLIGHT_DRIFT + 4 / np.maximum(first.of_stations("served").mean(axis=0), 4)
        )
        drifting = watched & differing(before, after, false_alarms=false_alarms, floor=floor)
        # A slow rise everywhere can hide at each station, and show in the sum.
        before, after = before @ watched[:, None], after @ watched[:, None]
        overall = differing(before, after, false_alarms=false_alarms, floor=floor @ watched)[0]
        return watched if overall and not drifting.any() else drifting

    def _solution(self, records: Records, unsteady: Any) -> SimulatedSolution:
        if not records.elapsed.any():
            raise cannot_simulate(
                "no time passed in the run", "use more --visits, or give each closed flow a `think` time"
            )
        snapshots = Snapshots(self._ensemble, self._seed)
        return SimulatedSolution(records, self._overload, snapshots, unsteady)

    def _conclude(self, records: Records, unsteady: Any, *, capped: bool) -> SimulatedSolution:
        assumed_full = self._overload.conclude()
        solution = self._solution(records, unsteady)
        solution.visits = sum(replication.visits for replication in self._ensemble.replications)
        solution.capped = capped and (unsteady.any() or not self._judge(solution)[0])
        shortfall = _widest_interval(self._network, solution) if solution.capped and not self._settled else None
        solution.remarks = run_notes(
            self._network, self._overload, solution, unsteady=unsteady, assumed_full=assumed_full, widest=shortfall
        )
        self._report("Simulating", 1.0)
        return solution

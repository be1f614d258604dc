"""Networks with held pools, or with closed flows that have no exact solution."""

from dataclasses import replace

from planner.analytic.balance import Balance, is_endless
from planner.analytic.contended_state import Outcome
from planner.analytic.curves import redraw
from planner.analytic.flow_exactness import FlowExactness, is_surely_stable
from planner.analytic.latency import StepTimes
from planner.analytic.limits import is_delay
from planner.analytic.mean_times import fitted_power
from planner.analytic.open_network import offered_queue
from planner.analytic.product_form import NOTHING_EXACT, Inflows
from planner.analytic.state import NetworkState
from planner.analytic.unheld import without_holding
from planner.analytic.variability import arrival_streams
from planner.distributions.base import Time
from planner.distributions.combined import total
from planner.distributions.counts import UNBOUNDED_COUNT, poisson
from planner.distributions.families import ZERO, Exponential
from planner.network.demand import Demand
from planner.network.inflow import stations_after
from planner.network.network import Network
from planner.network.routes import Visit, visits_in
from planner.queues.station import ClassState, Queue, SteadyState
from planner.queues.throttled_times import OpenTwin


def solve_contended(network: Network) -> NetworkState:
    """Raises NotCovered where no approximation is sound, and NotConverged where the iteration does not settle."""
    endless = {v.station for v in network.visits if v.calls is not None and is_delay(network.stations[v.station])}
    if endless:
        return _with_endless_pools(network, endless)
    balance = Balance(network, _fixed_holding(network))
    twins: dict[int, OpenTwin | None] = {}
    redraw(balance, {})
    balance.settle(1e-2, surely=False)
    _calibrate(balance, twins)
    variabilities = {
        index: twin.variability * balance.stations[index].felt_spread(balance.offer(index))
        for index, twin in twins.items()
        if twin
    }
    for tolerance in (1e-3, 1e-7):
        redraw(balance, variabilities)
        balance.settle(tolerance, surely=tolerance < 1e-3)
    outcome = Outcome(balance, twins)
    queues, states = zip(*map(outcome.station, range(len(network.stations))), strict=True)
    flow_rates = balance.loads.flow_rates * (balance.loads.flow_rates > 1e-20)
    return NetworkState(network, flow_rates, balance.loads.demand, list(queues), _labelled(balance, queues, states))


def _fixed_holding(network: Network) -> dict[int, Time]:
    """The holding times of the visits that call only delays: such a pool is a station like any other."""
    steps = StepTimes(
        met=lambda visit: ClassState(ZERO, visit.service, visit.service, 0.0),
        demand=Demand(network),
        share=lambda _: 0.0,
    )
    return {
        visit.index: total([visit.service, steps.of(visit.calls)])
        for visit in network.visits
        if visit.calls is not None and all(is_delay(network.stations[v.station]) for v in visits_in(visit.calls))
    }


def _calibrate(balance: Balance, twins: dict[int, OpenTwin | None]) -> None:
    """What is too slow for every round: the streams, the open twins, and the slowest of parallel branches."""
    network, loads = balance.network, balance.loads
    balance.streams = _streams(balance)
    outcome = Outcome(balance, twins)
    for index in balance.stations:
        outcome.station(index)
    for step in network.parallels:
        if any(balance.limits.of(visit) for visit in visits_in(step)) and not is_endless(loads.times.of[step]):
            means = [outcome.steps.of(branch).mean for branch in step.branches]
            if max(means) < float("inf"):
                balance.powers[step] = fitted_power(means, outcome.steps.of(step).mean)


def _streams(balance: Balance) -> dict[int, Time | None]:
    """The arrivals that each station would have if every flow were open and no pool held its jobs back."""
    network, loads = balance.network, balance.loads
    rates = loads.rates.tolist()
    known = Inflows(network, [balance.open_queue(i, loads.rates) for i in range(len(network.stations))]).known_streams()
    if len(known) == len(network.stations):
        return known
    flows = tuple(
        replace(flow, arrivals=Exponential(1 / rate) if rate > 1e-20 else None, population=None, think=None)
        if flow.population is not None
        else flow
        for flow, rate in zip(network.flows, loads.flow_rates.tolist(), strict=True)
    )
    unheld = without_holding(replace(network, flows=flows), range(len(network.stations)))
    queues = [offered_queue(unheld, index, rates) for index in range(len(network.stations))]
    streams = arrival_streams(unheld, loads.flow_rates, Demand(unheld, loads.passing.tolist()), queues)
    return dict(enumerate(streams)) | known


def _labelled(balance: Balance, queues: tuple[Queue, ...], states: tuple[SteadyState, ...]) -> list[SteadyState]:
    """The states, with `exact` cut down to what a theorem covers."""
    network = balance.network
    closed = {visit.station for visit in network.visits if network.flows[visit.flow].population}
    # A contended station that loses nothing and is stable passes on just what it gets.
    doubtful = {
        index
        for index in balance.stations
        if network.stations[index].loses_jobs
        or not (is_surely_stable(states[index]) if index in balance.limits.pools else states[index].stable)
    }
    misfed = closed | doubtful | stations_after(network, doubtful)
    claimed = [
        replace(state, exact=state.exact._replace(rates=True))
        if index in balance.stations and index not in doubtful
        else state
        for index, state in enumerate(states)
    ]
    labelled = Inflows(network, queues).labelled(claimed)
    for index, state in enumerate(labelled):
        station, exact = network.stations[index], state.exact
        if is_delay(station):
            free = not any(map(balance.limits.of, network.station_visits[index]))
            if index in misfed:
                exact = exact._replace(rates=False, means=False, latencies=len(queues[index].classes) == 1)
            exact = exact._replace(counts=exact.counts and free and index not in misfed)
        elif index in misfed or index in balance.limits.pools:
            exact = NOTHING_EXACT
        elif index in balance.stations:
            exact = NOTHING_EXACT._replace(rates=exact.rates and station.speed == (1.0,))
        labelled[index] = replace(state, exact=exact)
    return labelled


def _with_endless_pools(network: Network, pools: set[int]) -> NetworkState:
    """Solve the network without them, and then count the calls into their visits."""
    from planner.analytic.solver import steady_state

    plain = steady_state(without_holding(network, pools))
    demand = Demand(network, [plain.met(visit).served_share for visit in plain.network.visits])

    def met(visit: Visit) -> ClassState:
        own = plain.met(plain.network.visits[visit.index])
        if visit.station not in pools or visit.calls is None:
            return own
        holding = total([own.service, steps.of(visit.calls)])
        return own._replace(service=holding, latency=holding)

    steps = StepTimes(met=met, demand=demand, share=lambda visit: plain.share(plain.network.visits[visit.index]))
    queues, states = list(plain.queues), list(plain.stations)
    for pool in pools:
        visits = network.station_visits[pool]
        classes = tuple(map(met, visits))
        offered = (job._replace(service=each.service) for job, each in zip(queues[pool].classes, classes, strict=True))
        queues[pool] = replace(queues[pool], classes=tuple(offered))
        jobs = sum(job.rate * job.service.mean for job in queues[pool].classes if job.rate)
        flows = [FlowExactness(plain, flow) for flow in {visit.flow for visit in visits}]
        means = states[pool].exact.means and all(flow.mean and flow.rates for flow in flows)
        exact = states[pool].exact._replace(
            rates=means, means=means, latencies=means and all(flow.distribution for flow in flows), counts=False
        )
        count = (lambda: UNBOUNDED_COUNT) if jobs == float("inf") else (lambda jobs=jobs: poisson(jobs))
        states[pool] = replace(states[pool], classes=classes, mean_jobs=jobs, jobs=count, exact=exact)
    return NetworkState(network, plain.flow_rates, demand, queues, states)

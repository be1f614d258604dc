"""The bounds that the gate relies on, against long simulations that had no part in setting them."""

import pytest

import planner
from tests.solving import solved
from tests.test_reference import cases

SLOW = {"mean": "0.5 s", "cv": 0.5}


def line(arrivals="1/s", service=SLOW, **keys):
    stations = {"a": {"service": SLOW}, "b": {"service": service, **keys}}
    return solved(stations, {"jobs": {"arrivals": arrivals, "path": ["a", "b"]}})


@pytest.mark.parametrize("name", ["general", "software"])
def test_bounds_hold_the_true_value_and_most_figures_have_them(name):
    approximate = bounded = 0
    for path, answers in cases(name):
        result = planner.solve(planner.load(path), method="analytic")
        for metric, (answer, half_width) in answers.items():
            figure = result.get(metric)
            approximate += figure.accuracy == "approximate"
            if figure.bounds:
                bounded += 1
                assert figure.bounds[0] - half_width <= answer <= figure.bounds[1] + half_width, (path.stem, metric)
                assert figure.typical_error
            if metric.endswith(".p99") and half_width < 0.03 * answer:
                chance = result.get(metric.replace("p99", f"over({answer} s)"))
                assert not chance.bounds or chance.bounds[0] <= 0.01 <= chance.bounds[1], (path.stem, metric)
    assert bounded > 0.8 * approximate


def test_an_ordinary_model_has_useful_bounds_and_no_warning():
    result = line()
    figure = result.get("flows.jobs.latency.p99")
    assert 0.75 * figure.value < figure.bounds[0] < figure.value < figure.bounds[1] < 1.3 * figure.value
    assert not result.solution.notes()


def test_a_chance_and_its_complement_have_matching_bounds():
    result = line()
    low, high = result.get("flows.jobs.latency.over(3 s)").bounds
    assert result.get("flows.jobs.latency.at_most(3 s)").bounds == pytest.approx((1 - high, 1 - low))
    assert result.get("flows.jobs.latency.over(1 h)").bounds == pytest.approx((0, 0.001))


@pytest.mark.parametrize(
    "metric",
    ["flows.jobs.latency.p99.99", "flows.jobs.latency.p1", "stations.b.wait_probability", "stations.b.jobs.over(9)"],
)
def test_what_was_not_measured_or_is_rough_has_no_bounds(metric):
    figure = line().get(metric)
    assert (figure.accuracy, figure.bounds) == ("approximate", None)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arrivals": {"mean": "1 s", "scv": 20}}, "gaps between arrivals"),
        ({"service": {"mean": "0.5 s", "cv": 4}}, "scv above 6 (b)"),
        ({"service": "0.97 s"}, "93% busy (b)"),
        ({"patience": "2 s"}, "patience"),
    ],
)
def test_a_weak_regime_warns_and_has_no_bounds(changes, words):
    result = line(**changes)
    [warning] = result.solution.notes()
    assert words in warning
    assert result.get("flows.jobs.latency.mean").bounds is None


def test_an_exact_model_gets_no_warning_however_busy():
    result = solved({"a": {"service": {"mean": "0.99 s", "cv": 5}}}, {"jobs": {"arrivals": "1/s", "path": ["a"]}})
    assert not result.solution.notes()


def test_a_capacity_that_is_never_reached_changes_no_wait_of_a_job_that_comes_back():
    flows = {"jobs": {"arrivals": "0.2/s", "path": ["a", "b", "a", "b", "a"]}}
    without, with_room = (
        solved({"a": {"service": SLOW, **keys}, "b": {"service": "10 ms"}}, flows).stations["a"].wait.mean
        for keys in ({}, {"capacity": 200})
    )
    assert with_room == pytest.approx(without, rel=0.05)

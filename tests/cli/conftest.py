import pytest

# Two M/M/1 stations in a row. A stay is exponential with mean 1 / (service rate - arrival rate):
# 1/60 s at web and 1/10 s at db, which is 80% busy and saturates at 1.25 times the load.
TANDEM = """\
name: Tandem
stations:
  web: {service: 10 ms, cost: 2}
  db: {service: 20 ms, cost: 5}
flows:
  jobs:
    arrivals: 40/s
    path: [web, db]
checks:
  - flows.jobs.latency.mean <= 150 ms
  - {that: stations.db.utilization <= 70%, name: Room to spare, level: warning}
scenarios:
  busy: {load: 1.125}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, which holds tandem.yaml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tandem.yaml").write_text(TANDEM)
    return tmp_path

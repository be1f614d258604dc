# A starter model: change it to describe your own system, then try
#   planner solve FILE     latency and the bottleneck
#   planner check FILE     every check in every scenario
#   planner size FILE      the cheapest servers that pass
#   planner report FILE -o report.html
version: 1
name: My service

# Where jobs queue and are served.
stations:
  web:
    servers: 8                        # share one queue
    service: {p50: 20 ms, p99: 120 ms}
    cost: 10                          # per server
  db:
    servers: 2
    service: 8 ms                     # a mean alone stands for exponential times
    cost: 40

# The kinds of job, and the stations that each one visits.
flows:
  requests:
    arrivals: 150/s
    path:
      - web
      - {station: db, probability: 60%}

# What must hold. `*` stands for every station or flow.
checks:
  - flows.requests.latency.p99 <= 250 ms
  - stations.*.utilization <= 80%

# Variations that must pass the checks too.
scenarios:
  peak: {load: 1.4}

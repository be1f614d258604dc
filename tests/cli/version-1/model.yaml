# Written for the first release, with result.json as `planner solve --format json` saved it. Never edit either.
version: 1
name: Kept for good
x-disk: &disk {service: 6 ms, cost: 90}

stations:
  gateway: {servers: 4, service: 2 ms}
  app: {servers: 4, replicas: 2, service: {distribution: exponential, mean: 10 ms}, cost: 15}
  cache: {servers: infinite, service: {p50: 0.4 ms, p99: 2 ms}}
  db: {<<: *disk, servers: 2}

flows:
  browse:
    arrivals: 400/s
    path: [gateway, app, cache, {station: db, probability: 20%}]
  import:
    arrivals: every 50 ms
    start: app
    routing:
      app: {db: 0.8, exit: rest}

checks:
  - flows.browse.latency.mean <= 30 ms
  - {that: stations.*.utilization <= 80%, name: Room to spare, level: warning}

scenarios:
  peak: {load: 1.2}
  gateway-down: {lose: {gateway: 25%}}
  slow-db: {set: {stations.db.service: 9 ms}, checks: [flows.browse.latency.mean <= 1 s]}

sizing:
  stations.app.replicas: 2..12

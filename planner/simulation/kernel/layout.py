"""The records that the kernel works on. Whole numbers that refer to other records are rows of the tables in `Sim`."""

from planner.simulation.kernel.native import Table

NONE = -1
UNLIMITED = 2**62
NEVER = 0x7FF0_0000_0000_0000  # the bits of infinity
SAME_INSTANT = 2.0**-46  # clock readings closer than this share differ only by rounding

# Law.kind
CONSTANT, EXPONENTIAL, GAMMA, LOGNORMAL, WEIBULL, HYPEREXPONENTIAL, UNIFORM, MEASURED = range(8)
# Op.kind. PLACE chooses the visit of an initial job. An OPTION is never run: it is one way on from a choice or a fork.
VISIT, CHOOSE, PLACE, FORK, REPEAT, END, BEGIN, OPTION = range(8)
# Station.discipline. Priority without preemption is FCFS with more than one rank.
FCFS, LCFS, RANDOM, PREEMPTIVE, SHARING = range(5)
# Job.state. A job is PARTED while its branches or rounds run.
MOVING, STARTING, QUEUED, SERVING, CALLING, PARTED, FREE = range(7)
# Job.fate, from best to worst. A job is STUCK when it joins the endless queue of an overloaded station.
DONE, STUCK, LOST = range(3)
# A station's histograms, in rows that follow Station.histograms
PRESENT, WAITING, WAIT, SERVICE, LATENCY = range(5)


class Law:
    """A random time. `program.laws` says what `shape` and `extra` are for each kind."""

    kind: int
    mean: float
    scale: float
    shape: float
    extra: float


class Value:
    value: float


class Op:
    """One instruction of the routes. The first rows are the network's visits, in order."""

    kind: int
    next: int
    body: int  # where a visit's calls or a repeat's step begin; the first OPTION of a CHOOSE or a FORK
    count: int  # of options or of rounds; for BEGIN, 1 if the flow is closed
    law: int  # a visit's service; for BEGIN, the gap between arrivals or the thinking
    flow: int  # a visit's BEGIN
    station: int
    rank: int  # 0 is served first
    limit: int  # a job that finds a line this long is STUCK
    histogram: int  # of BEGIN: the flow's latency
    reach: float  # of an OPTION: the chance of it or one before it


class Tally:
    """What has happened at one Op. A flow is counted at its BEGIN."""

    arrivals: float
    served: float  # of an OPTION of a FORK: how often it ended last
    entered: float
    lost: float
    delayed: float
    wait: float
    service: float
    held: float  # time in calls; of an OPTION of a FORK, its time when it ended last


class Station:
    discipline: int
    servers: int
    replicas: int
    first_replica: int
    ranks: int
    capacity: int
    patience: int  # a Law, or NONE
    first_join: int  # in Sim.values, as is `first_speed`
    joins: int  # 0 where every job joins
    first_speed: int
    speeds: int  # 0 where the speed is always 1
    histograms: int


class Replica:
    present: int
    busy: int
    lines: int  # a line of waiting jobs for each rank; then, with preemption, one of jobs in service for each
    root: int  # of the heap that random order and processor sharing keep
    running: int  # the job last started, while it is in service
    pace: float  # time for each unit of work
    virtual: float  # the heap's clock
    slowed: float  # the time that sharing has cost a job present all along
    updated: float


class Line:
    first: int
    last: int
    length: int


class Job:
    """A job, or a part of one. Calls, branches and rounds each run as a part, while their parent stays at its Op."""

    op: int
    state: int
    timer: int
    next: int
    previous: int
    replica: int
    elapsed: float  # summed from waits and services: constants stay exact, as differences of a clock would not
    arrived: float
    wait: float
    service: float
    remaining: float  # work left; in a heap, the key
    since: float  # when it last began to wait, on the real clock or on Replica.slowed
    flow: int  # its BEGIN
    fate: int
    parent: int
    child: int  # in a heap
    option: int  # of a branch
    slowest: int  # of a fork: the option of its longest branch so far
    pending: int  # branches or rounds still to end
    ties: int


class Timer:
    time: int  # the bits of a float
    job: int


class Histogram:
    first: int  # in Sim.cells
    last: int  # counted from `first`
    shift: int  # a value's cell is (its bits >> shift) - offset
    offset: int
    total: float  # Σ weight · value
    small: int  # counts below this each have the cell of their own number
    level: int  # of a count: its value now, and since when
    since: float


class Cell:
    """The least and greatest value are kept, so that a constant is not blurred over the cell's width."""

    weight: float
    at_low: float  # the part of the weight that lies exactly on `low`
    low: float
    high: float


class Sim:
    now: float
    until: float
    visits_left: int
    steps_left: int
    first_ready: int
    last_ready: int
    free_job: int
    spare_jobs: int
    reserve: int  # the most jobs that one step can need
    free_timer: int
    spare_timers: int
    rung: int  # the leaf of the timer that is ringing, until another takes it
    station_count: int
    end: int  # the END Op
    random0: int
    random1: int
    random2: int
    random3: int
    ops: Table[Op]
    laws: Table[Law]
    values: Table[Value]
    stations: Table[Station]
    replicas: Table[Replica]
    lines: Table[Line]
    jobs: Table[Job]
    timers: Table[Timer]
    tallies: Table[Tally]
    histograms: Table[Histogram]
    cells: Table[Cell]

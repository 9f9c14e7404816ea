"""The codes and array layouts that Python and the kernels share."""

# The families of distribution. A law is a family with its parameters, as one row of numbers.
DETERMINISTIC = 0
UNIFORM = 1
EXPONENTIAL = 2
ERLANG = 3
HYPEREXPONENTIAL = 4
LOGNORMAL = 5
WEIBULL = 6
PARETO = 7
EMPIRICAL = 8
TABULATED = 9  # by a table of quantiles

# The columns of a law. A variate is the scale times a function of one uniform and the parameters.
FAMILY = 0
SCALE = 1
FIRST_PARAMETER = 2
SECOND_PARAMETER = 3

# The order in which a station serves its customers. A code is the index of its name.
DISCIPLINES = ("fifo", "lifo", "sjf", "random", "ps")
FIFO = 0
LIFO = 1
SJF = 2
RANDOM_ORDER = 3
SHARING = 4
ANY_DISCIPLINE = -1  # for a kernel that looks up each station's

# How arriving customers find their station. Only in a network do they go on to another.
ROUTINGS = ("alternate", "random", "shortest")
ALTERNATE = 0
RANDOM_QUEUE = 1
SHORTEST = 2
NETWORK = 3

# What random numbers are drawn for, each purpose from a stream of this name. In a network every
# station has such a set of streams. Other systems have one set in all.
STREAMS = ("arrivals", "service", "routing", "discipline", "initial", "stationary")
ARRIVALS = 0  # the gaps between arrivals
SERVICE = 1
ROUTING = 2
PICKING = 3  # of the next customer, under service in random order
INITIAL = 4  # the service times of those who are present at the start
STATIONARY = 5  # the number who are present at the start
STREAM_COUNT = len(STREAMS)
# An extended queue has these streams too, after the others.
EXTENDED_STREAMS = ("patience", "priority", "initial_patience", "initial_priority", "busyness")
PATIENCE = 6
PRIORITY = 7
INITIAL_PATIENCE = 8
INITIAL_PRIORITY = 9
BUSYNESS = 10  # the factor on each period's rates

# A kernel's mode says what one column of its output covers.
REPLICATIONS = 0  # a replication
STRETCHES = 1  # a stretch of one long run
CYCLES = 2  # a group of regeneration cycles

# A figure is a ratio that a kernel works out, for the system and then for each station.
# The metrics are the figures that users get without asking.
METRICS = (
    "wait",
    "sojourn",
    "service_time",
    "in_queue",
    "in_system",
    "utilization",
    "blocking",
    "time_blocking",
)
FIGURES = (
    *METRICS,
    "loss_rate",
    "found",  # the number present that an arrival finds
    "gap",  # between arrivals
    "cycles",
    "discarded",  # the customers before the first regeneration
    "earlier_service",  # the mean service time of all but the last. Only the recursion has it.
)
# Each figure has three places in a row.
RATIO = 0
NUMERATOR = 1
DENOMINATOR = 2
PARTS_PER_FIGURE = 3
PLACES_PER_STATION = PARTS_PER_FIGURE * len(FIGURES)


def place_of(figure: str, part: int = RATIO) -> int:
    """Return the index of a part of one of the whole system's figures, in a kernel's figures."""
    return PARTS_PER_FIGURE * FIGURES.index(figure) + part


EARLIER_SERVICE = place_of("earlier_service")

# The totals that a station, or the whole system, adds up.
OFFERED = 0  # customers who arrived, lost or not
LOST = 1
SERVED = 2
WAITS = 3
SERVICES = 4
QUEUE_AREA = 5  # the integral over time of the number waiting
BUSY_AREA = 6  # the integral over time of the number of busy servers
FULL_TIME = 7  # the time spent at capacity
FOUND = 8  # the numbers present that arrivals found
GAPS = 9  # the times between arrivals
CYCLE_COUNT = 10
DISCARDED = 11
TOTAL_COUNT = 12

# An extended queue's further figures follow those of its one station. Each class has two of them.
VISITS = 2 * PLACES_PER_STATION  # the customers who have gone, in whatever way
ABANDONMENT = VISITS + PARTS_PER_FIGURE
CLASS_WAIT = ABANDONMENT + PARTS_PER_FIGURE  # of the first class
CLASS_ABANDONMENT = CLASS_WAIT + PARTS_PER_FIGURE
PLACES_PER_CLASS = 2 * PARTS_PER_FIGURE

# The events of a trace. A code is the index of its name.
EVENTS = ("arrive", "start", "depart", "lost", "abandon")
ARRIVE = 0
START = 1
DEPART = 2
LOSE = 3
ABANDON = 4

# Variates are made in batches. The largest is enough to vectorise, and fits the first-level cache.
BUFFER = 512
CHUNK = 32  # the smallest batch
LONGEST_CYCLE = 10**8  # customers
UNLIMITED = 2**62  # as a count

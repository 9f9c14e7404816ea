"""The codes and array layouts that Python and the kernels share."""

# A law is a row (kind, scale, a, b): a variate is scale times a function of one uniform, a and b.
DETERMINISTIC, UNIFORM, EXPONENTIAL, ERLANG, HYPEREXPONENTIAL = range(5)
LOGNORMAL, WEIBULL, PARETO, EMPIRICAL = range(5, 9)

DISCIPLINES = ("fifo", "lifo", "sjf", "random", "ps")
FIFO, LIFO, SJF, RANDOM_ORDER, SHARING = range(5)

# How arriving customers find their station. Only in a network do they go on to another.
ROUTINGS = ("alternate", "random", "shortest")
ALTERNATE, RANDOM_QUEUE, SHORTEST, NETWORK = range(4)

# A station of a network has one stream for each source; other systems have one set in all.
SOURCES = ("arrivals", "service", "routing", "discipline", "initial", "stationary")
ARRIVALS, SERVICE, ROUTING, PICKING, INITIAL, STATIONARY = range(6)
SOURCE_COUNT = len(SOURCES)

# What a kernel's columns are: replications, stretches of one long run, or groups of cycles.
REPLICATIONS, STRETCHES, CYCLES = range(3)

# A kernel works out these for the system and then for each station, each as a ratio, its
# numerator and its denominator.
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
FIGURES = (*METRICS, "loss_rate", "found", "gap", "cycles", "discarded", "earlier_service")
EARLIER_SERVICE = 3 * (len(FIGURES) - 1)  # the mean of all but the last. Only the recursion has it.
RATIO, NUMERATOR, DENOMINATOR = range(3)
GROUP = 3 * len(FIGURES)

# What a station, or the whole system, adds up.
OFFERED, LOST, SERVED, WAITS, SERVICES, QUEUE_AREA, BUSY_AREA, FULL_TIME = range(8)
FOUND, GAPS, CYCLE_COUNT, DISCARDED = range(8, 12)
TOTAL_COUNT = 12

EVENTS = ("arrive", "start", "depart", "lost")
ARRIVE, START, DEPART, LOSE = range(4)

BUFFER = 512  # variates made at a time: enough to vectorise, and small enough for the first cache
CHUNK = 32  # the fewest
LONGEST_CYCLE = 10**8  # customers

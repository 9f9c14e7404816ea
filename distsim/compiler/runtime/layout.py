"""The words that Python and a compiled model share."""

# Its state. Up to `SAVED` they describe the heap, and a copy of the heap includes them.
TOP, ROOT, FREE = range(3)
SAVED = FREE + 48  # a list of free blocks for each power of two
BASE, END, TABLE, MASK, RNG, STAMP, REPLICATION, WATCHING = range(SAVED, SAVED + 8)
OWN = SAVED + 8  # so many belong to one run. The rest belong to one call.
ASK, STACK, DATA, PARAMETERS, ARGUMENTS, CURSOR = range(OWN, OWN + 6)
EACH = OWN + 6  # the parameters of each row, if they differ: addresses that end with 0
HALT, LATE, DONE, FAULT, DEPTH = range(OWN + 7, OWN + 12)
# Two tapes of output, each with its address, the words in use and its room.
LEAVES, VALUES, SITES = OWN + 12, OWN + 15, OWN + 18
MOST_SITES = 8  # frames of a traceback
SIZE = SITES + MOST_SITES

# A stream. It begins with NumPy's `bitgen_t`, and ends with the cache of its binomials.
KEY = 5  # two words
COUNTER, NEXT, FILLED, SEEN, HALF, HAS_HALF, USUAL = range(7, 14)
RATE, REPEATS, COUNTED, LIMIT = range(14, 18)  # of its last small Poisson draw
AHEAD, BUFFERED = 9, 128  # words that may be looked at before they are taken, and made at once
BUFFER = LIMIT + AHEAD
COUNTS = AHEAD + BUFFERED  # from a word to the Poisson draw that would start at it
BINOMIAL = BUFFER + BUFFERED + COUNTS
STREAM_SIZE = BINOMIAL + 24

# What compiled code asks of Python. With a `LOOSE` answer, the question is not remembered.
MEMORY, HEAP, SEED, PRINT, STREAM, NUMBERED, JOIN, ORDER, WATCHED, FORMAT, ARGSORT = range(1, 12)
LOOSE, NO_ANSWER = 1 << 7, -(2**63)
MIX = 0x2545F4914F6CDD1D  # places a question in the table of answers

# The kinds of a value that is formatted, or that is put out.
REAL, WHOLE, TRUTH, TEXT, NOTHING = range(5)
ARRAY, BARE, NUMBER_KEY = 8, 16, 32  # many values; all that was returned; the next leaf's key
KINDS = 64  # a leaf of output is KINDS × its name's number + its kind, and its value or length
ROW_END = -1
SEEN_VALUES, SEEN_WEIGHTS = "\0values of ", "\0weights of "  # of a watched measure

"""The 64-bit words that Python and a compiled model share: where each is, and what it may hold."""

# Indices into the model's state, which is one array of words.
# Its first part describes the heap, and goes with each copy of the heap.
TOP = 0  # the address at which the heap's unused memory begins
ROOT = 1  # the address of the object that holds what lasts for a whole row
FREE = 2  # the first of 48 lists of free blocks, one for each power of two
HEAP_WORDS = FREE + 48  # the length of this part

# Its second part belongs, with the first, to one `Space`.
BASE = HEAP_WORDS  # the address of the heap
END = HEAP_WORDS + 1  # the address just past the heap
TABLE = HEAP_WORDS + 2  # the address of the hash table of Python's answers
MASK = HEAP_WORDS + 3  # that table's number of rows, less one
RNG = HEAP_WORDS + 4  # the address of the root stream
STAMP = HEAP_WORDS + 5  # grows with each row, which tells the streams to start afresh
REPLICATION = HEAP_WORDS + 6  # the index of the row
WATCHING = HEAP_WORDS + 7  # whether any measure keeps its observations
# These serve draws by inversion.
WORK = HEAP_WORDS + 8  # the address of `WORK_WORDS` to work in, and then of the kept series
NORMAL_TABLE = HEAP_WORDS + 9  # the address of the normal distribution's series
FIRST_SPARE_LANE = HEAP_WORDS + 10
NEXT_LANE = HEAP_WORDS + 11  # the spare lane for the next stream that this row opens
LANE_COUNT = HEAP_WORDS + 12  # which is also the number of a lane that has no points
SPACE_WORDS = HEAP_WORDS + 13  # the length of these two parts

# The rest serves the call that is under way.
ASK = SPACE_WORDS  # the address of the function through which the model asks Python
STACK = SPACE_WORDS + 1  # the lowest address that recursion may reach
GLOBALS = SPACE_WORDS + 2  # the address of the tape of globals
PARAMETERS = SPACE_WORDS + 3  # the address of the tape of the model's parameters
ARGUMENTS = SPACE_WORDS + 4  # the address of the tape of the entry's arguments
CURSOR = SPACE_WORDS + 5  # the address of the next word to be read from a tape
# If rows differ in parameters, the address of a list of their tapes, which ends with 0.
ROW_PARAMETERS = SPACE_WORDS + 6
HALT = SPACE_WORDS + 7  # set by Python, to end the call at once
HURRY = SPACE_WORDS + 8  # set by Python, to end the call after this row
DONE = SPACE_WORDS + 9  # how many rows are finished
FAULT = SPACE_WORDS + 10  # the number of the string that describes an error
DEPTH = SPACE_WORDS + 11  # how many lines of that error's traceback are noted
# There are two tapes of output. Each has three words: its address, the words in use, and its room.
LEAVES = SPACE_WORDS + 12
VALUES = SPACE_WORDS + 15
SITES = SPACE_WORDS + 18  # the lines of the traceback, as indices into the binary's sites
MOST_SITES = 8
FUSED = SITES + MOST_SITES  # flags for the functions in which NumPy rounds `a * b + c` only once
SIZE = FUSED + 1

# The flags of `FUSED`.
FUSED_UNIFORM = 1
FUSED_NORMAL = 2
FUSED_ARANGE = 4
FUSED_INTERP = 8

# Indices into a stream, which is an array of words that begins with NumPy's `bitgen_t`.
KEY = 5  # the generator's key, in two words
COUNTER = 7  # the generator's next block of four random words
NEXT = 8  # the index of the next random word to be taken
FILLED = 9  # the index just past the last random word that has been made
SEEN = 10  # the `STAMP` of the last row that used the stream
HALF = 11  # the unused half of a word, left by a draw of 32 bits
HAS_HALF = 12
USUAL = 13  # how many words the row before took
# These describe its last small Poisson draw.
RATE = 14
REPEATS = 15  # how many draws in a row have had that rate
COUNTED = 16  # whether the draws that would start at each buffered word have been worked out
LIMIT = 17  # exp(-rate)
AHEAD = 9  # how many words may be looked at before they are taken
BUFFERED = 128  # how many words are made at once
BUFFER = LIMIT + AHEAD  # where new random words go. Those left over are moved to just before it.
COUNTS = AHEAD + BUFFERED  # the distance from a word to the Poisson draw that would start at it
BINOMIAL = BUFFER + BUFFERED + COUNTS  # NumPy's cache for binomial draws
# In an antithetic pair:
SOURCE = BINOMIAL + 24  # the address of the stream whose uniforms the twins share
MIRRORED = SOURCE + 1  # whether it is the second twin's
# Under quasi-Monte Carlo:
LANE = SOURCE + 2  # the stream's own, or -1 if it takes a spare one in each row
LANE_POINTS = SOURCE + 3  # the address of the description of its lane's points
LANE_LENGTH = SOURCE + 4
DRAWN = SOURCE + 5  # how many coordinates this row has taken
USUALLY_DRAWN = SOURCE + 6  # how many the row before took
CONVERTED = SOURCE + 7  # the count up to which their standard values have been made ahead
STANDARD = SOURCE + 8  # the kind of those values
POINT_WORDS = SOURCE + 9  # the random words of the latest block of coordinates
STANDARD_VALUES = POINT_WORDS + 8
STREAM_SIZE = STANDARD_VALUES + 8

WORK_WORDS = 128
KEPT_SERIES = 1 << 16  # of the quantiles of gamma and beta distributions
SERIES_WORDS = 11  # of each: three say whose it is, and then come its terms

# The starts of the symbols of foreign code. One of SciPy's ends in its number of arguments.
SCIPY_PREFIX = "scipy_"
UFUNC_PREFIX = "ufunc_"

# The questions that compiled code asks of Python. Each comes with two words, `a` and `b`.
MEMORY = 1  # the address of `a` new bytes outside the heap
HEAP = 2  # a new heap, with room for at least `a` bytes
SEED = 3  # the integer seed of the row `a`
PRINT = 4  # print the string `a`, ended by the string `b`
STREAM = 5  # the address of the child of the stream `a` whose name is the string `b`
NUMBERED = 6  # the same, where the name is the int `b`
JOIN = 7  # the strings `a` and `b` joined
ORDER = 8  # -1, 0 or 1, as the string `a` is before, equal to or after the string `b`
WATCHED = 9  # whether the measure named by the string `a` keeps its observations
FORMAT = 10  # the value `b`, formatted by the string `a`
ARGSORT = 11  # write NumPy's order of the items at `a` to `b`, which holds their count
STRING_FUNCTION = 12  # what one of `answers.STRING_FUNCTIONS` gives for `a` and `b`
ARRAY_FUNCTION = 13  # apply one of `answers.ARRAY_FUNCTIONS` to the `b` arrays described at `a`
POINTS = 14  # the address of the description of the points of the lane `a`
LOOSE = 1 << 7  # added to a question whose answer is not to be remembered
DETAIL_SHIFT = 8  # the bits from here up give FORMAT's kind of value, a dtype or a function
NO_ANSWER = -(2**63)  # Python has met an error
MIX = 0x2545F4914F6CDD1D  # the multiplier of the hash that places a question in the table

# The kinds of a value that is formatted, or that is put out.
FLOAT = 0
INT = 1
BOOL = 2
STRING = 3
NONE = 4
# Flags that a leaf of output may add to its kind.
ARRAY = 8  # it has many values, which are on the tape `VALUES`
BARE = 16  # it is all that the model returned
NUMBER_KEY = 32  # it is the key of the next leaf
# A leaf is two words: KINDS × the number of its name + its kind, and then its value or length.
KINDS = 64
ROW_END = -1  # both words of the leaf that ends a row
# In the string for an enum's member that is a string, this stands before how it prints.
PRINTS_AS = "\0prints as\0"
# The starts of the names under which a watched measure puts out its observations.
SEEN_VALUES = "\0values of "
SEEN_WEIGHTS = "\0weights of "

"""The built-ins and the small modules of the standard library do the same when compiled."""

import bisect
import functools
import heapq
import itertools
import operator
import random
import statistics
import typing
from collections import Counter, UserDict, defaultdict, deque
from collections.abc import Mapping

import numpy as np
import pytest

pytestmark = pytest.mark.slow

Minutes = typing.NewType("Minutes", float)


@functools.total_ordering
class Job:
    """Python cannot compare these for compiled code, so a test with them shows that twins ran."""

    def __init__(self, size):
        self.size = size

    def __lt__(self, other):
        return self.size < other.size

    def __eq__(self, other):
        return self.size == other.size

    def doubled(self, extra=0):
        return 2 * self.size + extra


def jobs(*sizes):
    return [Job(size) for size in sizes]


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except Exception as error:
        return error


def each_case(function, cases):
    return [attempt(function, *case) for case in cases]


def test_sums_have_pythons_bits(same):
    draw = random.Random(0)
    plain = [0, 1, -3, 0.1, -0.0, 1e16, -1e16, 1e308, 2.5e-7, float("inf")]
    odd = [*plain, True, 2**47, 2**63, 2**70, np.float64(0.3), np.int64(2), np.float32(0.1), np.nan]
    cases = [(draw.choices(plain, k=draw.randrange(9)), draw.choice(plain)) for _ in range(1500)]
    same(each_case, sum, cases, python_calls=0)
    cases = [(draw.choices(odd, k=draw.randrange(7)), draw.choice(odd)) for _ in range(1500)]
    with np.errstate(all="ignore"):
        same(each_case, sum, [*cases, (["a"], ""), ([[1], [2]], []), ([1, None],), ((1, 2),)])


def test_min_and_max_keep_the_first_of_equals(same):
    values = [1, 1.0, True, 0.0, -0.0, float("nan"), np.float64(1), "a", None]
    cases = [*itertools.product(values, repeat=2), (jobs(2, 1, 1),), ([],), (3, 1, 2)]
    same(each_case, min, cases)
    same(each_case, max, cases)


def sliced(items, start, stop, step):
    assigned, deleted = list(items), list(items)
    del deleted[start:stop:step]
    assigned[start:stop:step] = (7, 8)
    return items[start:stop:step], tuple(items)[start:stop:step], assigned, deleted


def test_slices(same):
    ends = [None, -9, -2, 0, 1, 3, 9]
    same(
        each_case,
        sliced,
        [([1, 2, 3, 4, 5], a, b, None) for a in ends for b in ends],
        python_calls=0,
    )
    steps = [1, 2, -1, -3, 0]
    same(each_case, sliced, list(itertools.product([[1, 2, 3, 4]], ends, ends, steps)))
    same(each_case, lambda items, step: items[::step], [([1, 2, 3], -1), ((1, 2, 3), 2)])


def sequences(items):
    longer = items + items[:1]
    longer += (job for job in items)
    row = tuple(items)
    counts = longer.count(Job(1)), row.count(Job(9)), row.index(Job(2)), deque(row).count(Job(1))
    return longer, row + row, 2 * items, row * 0, items * -1, counts


def built_in_iterators(items):
    pairs = list(zip(items, range(2), strict=False))
    columns = list(zip(*[(1, 2), (3, 4), (5, 6)], strict=True))
    sizes = list(map(Job.doubled, items)), list(map(Job.doubled, items, (5, 6)))
    kept = list(filter(lambda job: job.size > 1, items)), list(filter(None, [0, 1, None]))
    backwards = [list(reversed(each)) for each in (items, (1, 2), deque(items), {1: 2, 3: 4})]
    shrinking = list(items)
    return pairs, columns, sizes, kept, backwards, [shrinking.pop() for _ in reversed(shrinking)]


def mappings(items):
    made = dict(zip("ab", items, strict=False), c=1)
    made.update([("d", 2)], e=3)
    made |= {"a": 0}
    last = made.popitem()
    nested = defaultdict(lambda: defaultdict(list), z={})
    for job in items:
        nested[job.size % 2][job.size].append(job)
    equal = made == dict(made), made != {**made, "b": Job(1)}, made == 3, {1: 2} == {2: 2}
    return made | {"x": 1}, last, dict(nested.copy()), dict.fromkeys((1, 2), items), equal


def counters(items):
    counts = Counter(job.size for job in items)
    counts.update([5, 5, 5])
    counts[9] += 1
    return counts, counts.most_common(), counts.most_common(1), counts[0], counts + counts


class Settings(UserDict):
    def __missing__(self, key):
        return Job(key)


def user_dicts(items):
    settings = Settings(a=items)
    settings.update({1: 2}, b=3)
    found = settings[7], settings.get(1), settings.pop("b"), settings.setdefault("c", 4)
    return found, list(settings.items()), {**settings}, isinstance(settings, Mapping)


def ordering(items):
    in_order = []
    for job in items:
        bisect.insort(in_order, job)
        bisect.insort_left(in_order, Job(job.size), key=Job.doubled)
    places = bisect.bisect(in_order, Job(2)), bisect.bisect_left(in_order, Job(2), 1, 4)
    by_function = sorted(items, key=functools.cmp_to_key(lambda a, b: b.size - a.size))
    few = (
        heapq.nsmallest(1, items),
        heapq.nsmallest(3, items),
        heapq.nlargest(2, items, key=Job.doubled),
    )
    derived = items[0] >= items[1], items[0] <= items[1], items[0] > items[1]
    return in_order, places, by_function, few, derived, heapq.heappushpop(jobs(1, 3), Job(2))


SIZE = operator.attrgetter("size")
PLUS_ONE = operator.methodcaller("doubled", extra=1)


def getters(items):
    made = operator.itemgetter(1)(items), operator.itemgetter(1, 0)(items)
    total = functools.reduce(operator.add, map(SIZE, items))
    kinds = callable(items), callable(Job), callable(SIZE), issubclass(Job, Mapping)
    return made, total, kinds, PLUS_ONE(items[0]), Minutes(typing.cast(float, items[0]))


def combinators(items):
    rounds = itertools.cycle(items)
    iterators = [
        itertools.chain(items, (1,)),
        itertools.chain.from_iterable([items, (), items]),
        itertools.islice(rounds, 7),
        itertools.repeat(items[0], 2),
        itertools.accumulate(items, max),
        itertools.accumulate([1, 2.5], initial=1),
        itertools.takewhile(lambda job: job.size > 1, items),
        itertools.dropwhile(lambda job: job.size > 1, items),
        itertools.filterfalse(None, [0, 1]),
        itertools.compress(items, [1, 0, 1]),
        itertools.starmap(Job.doubled, [(items[0], 1), (items[1],)]),
        itertools.pairwise(items),
        itertools.zip_longest(items, (1,), fillvalue=0),
        itertools.product(items, (1, 2)),
        itertools.product((1, 2), repeat=2),
        itertools.product(items, ()),
        itertools.product(),
    ]
    return [list(iterator) for iterator in iterators], next(rounds)


def selections(items):
    numbers = itertools.count(5)
    pairs = itertools.combinations(items, 2)
    return list(pairs), list(itertools.permutations(items[:3])), next(numbers), next(numbers)


@pytest.mark.parametrize(
    ("function", "python_calls"),
    [
        (sequences, 0),
        (built_in_iterators, 0),
        (mappings, 5),
        (counters, None),
        (user_dicts, None),
        (ordering, None),
        (getters, 1),
        (combinators, 0),
        (selections, None),
    ],
)
def test_a_twin_gives_what_the_original_does(same, function, python_calls):
    same(function, jobs(3, 1, 2, 1, 2), python_calls=python_calls)


def taken_by_islice(length, *ends):
    numbers = iter(range(length))
    return list(itertools.islice(numbers, *ends)), list(numbers)


def test_islice_takes_no_more_than_pythons(same):
    ends = [None, 0, 1, 3, 9]
    cases = [*itertools.product([0, 5], ends, ends, [None, 1, 2, 4]), (5, 2), (5, 0, 2, 0)]
    same(each_case, taken_by_islice, cases)


def grouped(items, taken):
    groups = itertools.groupby(items, lambda number: number // 2)
    kept = [(key, list(itertools.islice(group, taken)), group) for key, group in groups]
    return [(key, first, list(rest)) for key, first, rest in kept]


def test_groups_end_when_the_next_begins(same):
    draw = random.Random(0)
    cases = [(draw.choices(range(5), k=draw.randrange(9)), draw.randrange(4)) for _ in range(200)]
    same(each_case, grouped, cases, python_calls=0)


def test_a_library_goes_over_a_compiled_iterator(same, refused):
    same(lambda items: statistics.mean(job.size for job in items), jobs(1, 2, 4))
    same(lambda items: np.fromiter(iter=map(Job.doubled, items), dtype=float), jobs(1, 2))
    same(lambda: statistics.mean(size for size in ()))
    refused("does not go through", lambda: itertools.tee(size for size in (1, 2)))


def test_a_map_that_has_failed_is_not_taken_to_have_ended(refused):
    def go_on():
        inverses = map(lambda number: 1 / number, [0, 1])  # noqa: C417
        return attempt(next, inverses), next(inverses, None)

    refused("has failed", go_on)


def test_a_loop_over_a_foreign_iterator_ends(same):
    same(lambda: [letter for letter in b"ab"])  # noqa: C416

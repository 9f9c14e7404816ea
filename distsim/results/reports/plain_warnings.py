"""The more technical warnings, in words for a reader who did not run the study.

A result keeps its warnings as text, and so does a file from any release. So they are known by how
they begin. One that is not listed here is plain enough, once its advice is left out.
"""

from __future__ import annotations

import re

_PLAIN_WORDS = {
    r"The samples of (.+?) are too skewed": (
        r"The interval of \1 may be too narrow, because a few runs were far from the rest."
    ),
    r"The tail of (.+?) is so heavy": (
        r"The figure for \1 cannot be trusted, because rare extreme values dominate it."
    ),
    r"No variation was seen in (.+?)(, so ± 0 is no evidence)?: a rare": (
        r"Every run gave the same value for \1. Something rare may not have happened yet."
    ),
    r"The target for (.+?) was not met": r"The figure for \1 is less precise than was asked for.",
    r"The mean of (.+?) cannot be told from zero": r"The figure for \1 cannot be told from zero.",
    r"The run reached max_time": "The time allowed ran out before the study was done.",
    r"The run stopped before \d+ replications": (
        "The study stopped after few runs, so its intervals may be too narrow."
    ),
    r"No steady state was found for (.+?) in [\d,]+ observations": (
        r"There may be no long-run value of \1, because it never settled down."
    ),
    r"The use of .+? made (.+?) worse: the variance ratio": (
        r"A technique for saving runs did not help with \1. Its interval is still valid."
    ),
    r"Splitting did worse than plain simulation": (
        "A technique for saving runs did not help. The interval is still valid."
    ),
    r"The first \d+ replications showed too little of the variation in (.+?), and the guarantee": (
        r"The choice is less certain than it says, as the first runs varied too little in \1."
    ),
    r"It could not be told whether the requirements are met(.*?), so the decision": (
        r"It could not be told whether the requirements are met\1, so the choice has no guarantee."
    ),
    r"The model changes .+? that outlives? the replication": (
        "One run of the model may affect the next. If it does, the intervals cannot be trusted."
    ),
}
_SENTENCE_BREAK = re.compile(r"(?<=\.) (?=[A-Z]|[a-z]+_)")
# A sentence that tells the modeller what to do, or that names an option.
_ADVICE = re.compile(
    r"^(Allow|Draw|Estimate|Get|Give|Pass|Raise|Remove|Rename|Run|Set|Use|Write) "
    r"|\b(m(ax|in)_(replications|observations|time)|[ar]tol|keep_samples)\b"
)


def meaning(warning: str) -> str:
    """Return what a warning means for the reader, without its advice for the modeller."""
    for opening, plain_words in _PLAIN_WORDS.items():
        match = re.match(opening, warning)
        if match:
            return match.expand(plain_words)
    first, *others = _SENTENCE_BREAK.split(warning)
    return " ".join([first, *(sentence for sentence in others if not _ADVICE.search(sentence))])

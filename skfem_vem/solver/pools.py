"""How many threads rslab may use in this process.

rslab keeps one thread pool for each count. A forked process inherits those pools without their
threads and would wait on them for ever, so it takes a count that no ancestor has used.
"""

import os
from itertools import count

_MAX_THREADS = 8
_first_user: dict[int, int] = {}  # the process that made the pool of each count


def threads() -> int:
    process = os.getpid()
    wanted = count(1) if is_forked() else [min(os.cpu_count() or 1, _MAX_THREADS)]
    return next(n for n in wanted if _first_user.setdefault(n, process) == process)


def is_forked() -> bool:
    """Whether an ancestor has used rslab, whose LU always runs on one global pool."""
    return any(process != os.getpid() for process in list(_first_user.values()))

"""Time the black-grouper study on two workers and on one, and watch their memory and threads."""

import statistics
from collections.abc import Iterator

from benchmarks._shared import Row, report, watch_run

SMALL_STUDY = 2  # replicates


def measure(small: bool) -> Iterator[Row]:
    replicates = 10 if small else 200
    watch_run(1, 1)  # fills the kernel cache
    two = watch_run(replicates, 2)
    name = f"`black-grouper`, {replicates} replicates"
    yield f"{name}, two workers", f"{two.seconds:.0f} s"
    yield "Peak memory of its largest process", f"{two.megabytes:.0f} MB"
    yield "Threads kept busy by its busiest process", f"{two.cores:.2f}"
    one = watch_run(replicates, 1)
    yield "Two workers against one", f"{one.seconds / two.seconds:.2f}×"
    yield "Threads kept busy by one worker with a core to spare", f"{one.cores:.2f}"
    tenth = watch_run(replicates // 10, 1)
    name = f"{replicates} replicates against {replicates // 10}"
    yield f"{name}: time", f"{one.seconds / tenth.seconds:.1f}×"
    yield (
        f"{name}: peak memory",
        f"{one.megabytes:.0f} and {tenth.megabytes:.0f} MB",
    )
    pairs = [[watch_run(SMALL_STUDY, n).seconds for n in (2, 1)] for _ in range(1 if small else 3)]
    helped, alone = map(statistics.median, zip(*pairs, strict=True))
    name = f"{SMALL_STUDY} replicates, with two workers and with one"
    yield name, f"{helped:.2f} and {alone:.2f} s"


if __name__ == "__main__":
    report(__doc__, measure)

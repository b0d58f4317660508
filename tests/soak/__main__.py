"""Run the soak on a server of its own, and report what happened."""

import argparse
import gc
import os
import sys
import time
import traceback
from random import Random

# Before NumPy is imported: the runs are forked, and run side by side.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import latentpre_db.commands.apply  # noqa: F401  (so that no run has to import it)
from tests.soak.rounds import HARMS, Soak
from tests.soak.source import Known
from tests.support.servers import Cluster, started

_ROUNDS_TO_HIT_EVERYTHING = 100


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="fixes each round's plan, but not the machine's timing")
    arguments = parser.parse_args()
    if arguments.rounds < 1 or not __debug__:
        parser.error("it needs at least one round, and Python without -O")

    with started() as server, Cluster(server.dsn()) as cluster, cluster.database() as quiet, cluster.database() as db:
        soak = Soak(db, Known(quiet))
        gc.freeze()
        start = time.monotonic()
        for number in range(1, arguments.rounds + 1):
            try:
                soak.play(Random(f"{arguments.seed}/{number}"))
            except Exception:
                traceback.print_exc()
                for run in soak.runs:
                    print(f"\n{run}", file=sys.stderr)
                report(soak)
                return f"FAILED in round {number} of seed {arguments.seed}"
            if number % 20 == 0:
                # Autovacuum is off, since its locks would look like a run's.
                db.run("VACUUM")
                print(f"round {number}, {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)
        report(soak)
        if arguments.rounds >= _ROUNDS_TO_HIT_EVERYTHING and (missing := never_happened(soak.counts)):
            return f"FAILED to test anything with: {', '.join(missing)}"
        print(f"Passed {arguments.rounds:,} rounds of seed {arguments.seed} in {time.monotonic() - start:.0f} s")
    return 0


def report(soak):
    print(f"Versions of the source: {soak.traffic.version:,}")
    for heading, counts in sorted(soak.counts.items()):
        print(f"{heading}:", *(f"{count:8,}  {name}" for name, count in sorted(counts.items())), sep="\n")


def never_happened(counts):
    needed = [
        *(("Harm", f"{harm} landed") for harm in HARMS),
        *(("Harm landed in the stage", stage) for stage in ("publish", "in the CALL")),
        *(("The history has a harmed run as", status) for status in ("failed", "unfinished", "succeeded")),
        *(("Races", name) for name in counts["Races"]),
    ]
    return [f"{heading}: {name}" for heading, name in needed if not counts[heading][name]]


if __name__ == "__main__":
    sys.exit(main())

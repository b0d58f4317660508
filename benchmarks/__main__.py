"""Run the named workloads, or all, on a private server, and write their tables to benchmarks/results. Needs Linux."""

from argparse import ArgumentParser
from pathlib import Path

from benchmarks import alarms, amounts, beside, nights, workloads
from benchmarks.measure import Bench
from experiments.arguments import parse, record
from latentpre_db.embedded.server import Server

PARTS = [
    workloads.numeric,
    workloads.probabilities,
    workloads.acs,
    workloads.adult,
    workloads.scale,
    workloads.folds,
    workloads.census,
    workloads.grid,
    amounts.amounts,
    beside.beside,
    nights.night,
    nights.month,
    alarms.alarms,
]

parser = ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--repeats", type=int, choices=range(1, 10, 2), default=3, help="the runs behind each median")
parser.add_argument("--beside", metavar="PYTHON", help="of an environment with another release, to compare with")
chosen, arguments = parse(parser, PARTS)
with Server(arguments.binaries).running() as server:
    bench = Bench(server, arguments.repeats, arguments.folder, arguments.beside)
    record(chosen, bench, "bench", Path(__file__).with_name("results"))

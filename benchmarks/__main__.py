"""Run the named workloads, or all, on a private server with PostgreSQL's default settings. It needs Linux."""

from argparse import ArgumentParser

from benchmarks import alarms, amounts, beside, nights, workloads
from benchmarks.measure import Bench
from experiments.arguments import parse, show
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
    show(chosen, Bench(server, arguments.repeats, arguments.folder, arguments.beside))

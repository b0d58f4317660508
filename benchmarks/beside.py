"""The workloads under this code and under another release, in turns."""

from collections.abc import Callable
from functools import partial

from benchmarks import routes, tables
from benchmarks.measure import Bench, Measured
from experiments import scenarios
from experiments.lab import markdown
from latentpre_db.settings import METHODS

_ROWS = 2_000_000
Route = Callable[[Bench], Measured]


def beside(bench: Bench) -> str:
    """Seconds and the client's MB, here and in the release that --beside names."""
    if not bench.beside:
        return "Not run: it needs --beside."
    benches, rows = (bench, bench.other()), []

    def compare(name: str, route: Route = routes.command) -> None:
        ours, theirs = bench.medians(*(partial(_anew, each, route) for each in benches))
        seconds = [f"{ours.seconds:.1f}", f"{theirs.seconds:.1f}", f"{ours.seconds / theirs.seconds:.2f}"]
        rows.append([name, *seconds, f"{ours.memory:,.0f}", f"{theirs.memory:,.0f}"])

    def make(table: Callable[..., object], *arguments: object) -> None:
        for each in benches:
            table(each, *arguments)

    for scenario in scenarios.SCENARIOS[3:8]:
        make(tables.public, scenario, "id % 5 <> 0")
        compare(f"A fold of {scenario}", routes.library_call)
    make(tables.acs)
    compare("ACS")
    make(tables.repeated_adult, _ROWS)
    compare("Adult, 2 million")
    make(tables.numeric, _ROWS)
    for method in METHODS:
        compare(f"Numeric, `{method}`", partial(_by_method, method))
    return markdown(["Workload", "Seconds", "The other's", "Ratio", "MB", "The other's"], rows)


def _anew(bench: Bench, route: Route) -> Measured:
    bench.sql(*routes.CLEAR, "CHECKPOINT")
    return route(bench)


def _by_method(method: str, bench: Bench) -> Measured:
    return routes.command(bench, "--method", method)

"""What a continuous label costs."""

from functools import partial

from benchmarks import routes, tables
from benchmarks.measure import Bench
from experiments.lab import markdown

_METHODS = ("latent", "relabel")


def amounts(bench: Bench, rows: int = 2_000_000) -> str:
    """2 million distinct rows with eight numeric columns: a continuous label beside a yes-or-no one."""
    works, runs = [partial(routes.command, bench, "--method", method) for method in _METHODS], []
    for continuous in (True, False):
        tables.numeric(bench, rows, continuous=continuous)
        runs.append(bench.medians(*works, before=routes.CLEAR))
    lines = []
    for method, own, other in zip(_METHODS, *runs, strict=True):
        seconds = f"{own.seconds:.1f}", f"{other.seconds:.1f}", f"{own.seconds / other.seconds:.2f}"
        memory = f"{own.memory:,.0f}", f"{other.memory:,.0f}", f"{own.memory / other.memory:.2f}"
        lines.append([f"`{method}`", *seconds, *memory])
    return markdown(["Method", "Seconds", "Yes or no", "Ratio", "Client MB", "Yes or no", "Ratio"], lines)

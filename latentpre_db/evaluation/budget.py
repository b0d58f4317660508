"""Run a baseline in a process of its own, so that its time and memory can be bounded."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from latentpre_db.errors import how_to_install
from latentpre_db.evaluation.dataset import Dataset, Split

Baseline = Callable[[Dataset, Split, np.random.Generator], Split]
_OUT_OF_MEMORY = 77


def needs(solver: str) -> Callable[[Baseline], Baseline]:
    """Mark a baseline that imports a module of the extra `baselines`."""

    def mark(baseline: Baseline) -> Baseline:
        vars(baseline)["solver"] = solver
        return baseline

    return mark


def within_budget(
    baseline: Baseline, data: Dataset, splits: Sequence[Split], seed: int, seconds: float, memory: int
) -> list[Split] | str:
    """Return the baseline's version of each split, or why it did not finish."""
    if (package := vars(baseline).get("solver", "").partition(".")[0]) and not find_spec(package):
        return f"needs the package {package}; {how_to_install('baselines')}"
    job = pickle.dumps((baseline, data, splits, seed, memory))
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=job,
            capture_output=True,
            timeout=seconds,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        return f"did not finish in {seconds:g} seconds (--budget)"
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode == _OUT_OF_MEMORY or (done.returncode and "alloc" in said.lower()):
        return f"needs more than {memory / 2**20:,.0f} MB (--memory-limit)"
    if done.returncode:
        return f"failed: {said.splitlines()[-1] if said else f'its process ended with status {done.returncode}'}"
    return list(pickle.loads(done.stdout))


def _serve() -> None:
    baseline, data, splits, seed, memory = pickle.load(sys.stdin.buffer)
    # What a solver takes to load is not the baseline's memory.
    if solver := vars(baseline).get("solver"):
        import_module(solver)
    # A solver may print. Its words go to stderr, and only the result to the real stdout.
    result = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if sys.platform == "linux":
        import resource

        limit = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + memory
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (limit if hard < 0 else min(limit, hard), hard))
    try:
        made = [baseline(data, split, np.random.default_rng([seed, 3, fold])) for fold, split in enumerate(splits)]
        with result:
            pickle.dump(made, result)
    except MemoryError:
        sys.exit(_OUT_OF_MEMORY)


if __name__ == "__main__":
    _serve()

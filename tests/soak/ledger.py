"""Replay the history, and hold what it says was published against what the runs reported and the readers saw."""

from typing import NamedTuple

from psycopg.rows import namedtuple_row

from tests.soak.source import Model, layout_of, layout_with
from tests.soak.traffic import OUTPUTS, TABLE

KEPT_MODELS = 5
_NEW_LINES = """
SELECT id, command, split_part(output, '.', 2) AS output, status, error, seed::int, rows::int, model_run::int
FROM latentpre.runs WHERE id > %s ORDER BY finished_at"""


class Publication(NamedTuple):
    model: Model
    versions: frozenset
    """Those of the source that a table may have been drawn from."""

    def explains(self, read):
        return read.model == self.model and (read.output != TABLE or read.version in self.versions)


class Ledger:
    def __init__(self):
        self.last_id = self.lines = 0
        self.models = {}
        """The model that each repair fitted, by its id."""
        self.kept = {output: [] for output in OUTPUTS}
        """The ids of the repairs whose models an output should have, from the one in use."""
        self.current = {}

    def check(self, db, runs, versions, reads, final):
        """Account for a round, and return the status that the history gives each run."""
        lines = db.connection.cursor(row_factory=namedtuple_row).execute(_NEW_LINES, [self.last_id]).fetchall()
        self.lines += len(lines)
        assert db.value("SELECT count(*) FROM latentpre.runs") == self.lines, "the history has lost a line"
        self.last_id = max([self.last_id, *(line.id for line in lines)])
        authors = _authors(lines, runs)

        published = {output: [self.current[output]] if output in self.current else [] for output in OUTPUTS}
        for line in lines:
            if line.status == "succeeded":
                published[line.output].append(self._replay(line, authors[line.id].job, versions))
        for read in final:
            last = published[read.output][-1]
            assert last.explains(read), f"the history ends with {last}, and the output is {read}"
            self.current[read.output] = published[read.output][-1] = last._replace(versions=frozenset([read.version]))
        for level, seen in reads.items():
            for output in OUTPUTS:
                _check_order(level, [read for read in seen if read.output == output], published[output])
        return {authors[line.id]: line.status for line in lines}

    def _replay(self, line, job, versions):
        kept, layout = self.kept[line.output], layout_with(line.rows)
        if job.command == "repair":
            used, self.models[line.id] = line.id, Model(job.options["seed"], layout)
        else:
            used = job.options.get("run", kept[0])
        assert (line.model_run, line.seed) == (used, self.models[used].seed), f"{line} should have run {used}'s model"
        kept[:] = [used, *(run for run in kept if run != used)][:KEPT_MODELS]
        possible = frozenset(version for version in versions if layout_of(version) == layout)
        assert possible, f"the source never had the rows of {line} during the round"
        return Publication(self.models[used], possible)


def _authors(lines, runs):
    """Return the run that wrote each line. Those that exited with 0 must have one, and the harmed one may."""
    authors = {}
    for run in sorted(runs, key=lambda run: run.status != 0):
        own = [
            line
            for line in lines
            if line.id not in authors and (line.command, line.output) == (run.job.command, run.job.output)
        ]
        if run.status == 0:
            result = run.result
            own = [line for line in own if line.status == "succeeded" and line.id == result.get("run", line.id)]
            assert own, f"{run.job} exited with 0, and the history has {lines}"
            if result:
                assert (result["rows"], result["model_run"]) == (own[0].rows, own[0].model_run), f"{own[0]} differs"
        if own:
            authors[own[0].id] = run
    assert len(authors) == len(lines), f"no run accounts for some of {lines}"
    for line in lines:
        assert (line.status == "failed") == bool(line.error), f"the status and the error of {line} disagree"
    return authors


def _check_order(level, reads, published):
    """A reader sees only what was published, and never goes back."""
    ahead = published
    for read in reads:
        if read.model is None:
            # A view holds its model and the one before, so only a snapshot from before two changes lacks both.
            assert len(published) > 2, f"the view refused a {level} reader, after no more than {published}"
            continue
        while ahead and not ahead[0].explains(read):
            ahead = ahead[1:]
        assert ahead, f"a {level} reader saw {read} among {reads}, and the history has {published}"

"""A round: start one to three runs, perhaps harm one, and check all that they did."""

import time
from collections import Counter, defaultdict

from tests.soak import source
from tests.soak.ledger import KEPT_MODELS, Ledger
from tests.soak.runs import PATIENCE, Job, Run
from tests.soak.tidiness import Tidiness, await_backends
from tests.soak.traffic import OUTPUTS, TABLE, VIEW, Read, Traffic
from tests.support.tables import ROLES

HARMS = ("SIGKILL", "SIGTERM", "cut")
COMMANDS = ("repair", "apply", "apply --run", "refresh")


class Soak:
    def __init__(self, db, known):
        self.db, self.known = db, known
        self.counts = defaultdict(Counter)
        self.runs = []
        # How long each command has lately taken, so that harm lands inside a run on a machine of any speed.
        self.usual = defaultdict(lambda: 0.1)
        source.create(db)
        self.traffic, self.ledger = Traffic(db, known), Ledger()
        options = {**ROLES, **source.SETTINGS, "seed": 0}
        self._start(
            Job("repair", output, {**options, "kind": kind}, "python", 0)
            for output, kind in ((TABLE, "table"), (VIEW, "view"))
        )
        self._finish()
        self._account([0], {})
        self.tidiness = Tidiness(db, known)

    def play(self, random):
        self.traffic.write()
        first = self.traffic.version
        # Before the threads start, since a fork would copy any lock that they hold.
        self._start(self._plan(random))
        with self.traffic.flowing(random) as reads:
            try:
                self._harm(random)
            finally:
                self._finish()
        statuses = self._account(range(first, self.traffic.version + 1), reads)
        self.tidiness.check(self.traffic.version, self.ledger.kept)
        self._count(statuses, reads)

    def _plan(self, random):
        contested = random.choice(OUTPUTS)
        outputs = [contested if random.random() < 0.6 else random.choice(OUTPUTS) for _ in range(random.randint(1, 3))]
        for output in outputs:
            (command,), place = random.choices(COMMANDS, (3, 2, 2, 3)), random.random()
            options, interface = {}, random.choice(("shell", "shell", "python"))
            if command == "repair":
                engine = random.choice(("memory", "memory", "sql"))
                options = {**ROLES, **source.SETTINGS, "seed": random.choice(source.SEEDS), "engine": engine}
            elif command == "apply --run":
                # Each other run can push a model one place back, and the sixth is removed.
                safe = self.ledger.kept[output][: KEPT_MODELS + 1 - outputs.count(output)]
                options = {"run": safe[int(place * len(safe))]}
            delay = random.uniform(0, 0.2) * (len(outputs) > 1)
            yield Job(command.split()[0], output, options, "sql" if command == "refresh" else interface, delay)

    def _start(self, jobs):
        self.runs = [Run(job, self.db.dsn, number) for number, job in enumerate(jobs)]

    def _harm(self, random):
        """Publishing is short and is where harm matters most, so half of it is aimed from there."""
        victim, harm = random.choice(self.runs), random.choice((*HARMS, None))
        point, share = random.choice(("start", "publish")), random.random()
        if harm is None:
            return
        deadline = time.monotonic() + PATIENCE
        while victim.running and not victim.has_reached(point) and time.monotonic() < deadline:
            time.sleep(0.002)
        time.sleep(share * self.usual[victim.job.command, point])
        stage = victim.hurt(harm, self.db)
        self.counts["Harm"][f"{harm} {'landed' if stage else 'missed'}"] += 1
        if stage:
            self.counts["Harm landed on"][f"{victim.job.name} of {victim.job.output}"] += 1
            self.counts["Harm landed in the stage"][stage] += 1

    def _finish(self):
        for run in self.runs:
            run.finish()
        await_backends(self.db)

    def _account(self, versions, reads):
        for run in self.runs:
            assert not run.hung, f"{run.job} hung in the stage {run.stage}"
            assert run.status == 0 or run.harm, f"{run.job} failed unharmed"
            assert run.status in (0, 1) or run.harm != "cut", f"{run.job} lost its connection, and did not exit with 1"
            assert "Traceback" not in run.stderr, f"{run.job} crashed"
        final = [Read(output, *self.known.identify(self.db.connection, output)) for output in OUTPUTS]
        assert final[1].version == versions[-1], f"{final[1]} is not of the source's last version"
        return self.ledger.check(self.db, self.runs, versions, reads, final)

    def _count(self, statuses, reads):
        for run in self.runs:
            self.counts["Runs"][run.job.name] += 1
            if run.harm:
                self.counts["The history has a harmed run as"][statuses.get(run, "no line")] += 1
            elif len(self.runs) == 1 or run.job.command != "refresh":
                for point, seconds in run.seconds.items():
                    self.usual[run.job.command, point] += (seconds - self.usual[run.job.command, point]) / 4
            self.counts["Races"]["repairs and applies that waited for another run"] += "wait" in run.result.get(
                "seconds", ()
            )
        outputs = [run.job.output for run in self.runs]
        self.counts["Races"]["rounds with several runs on one output"] += len(set(outputs)) < len(outputs)
        for level, seen in reads.items():
            self.counts["Reads"][level] += len(seen)
            self.counts["Reads"]["refused by the view as too old"] += sum(read.model is None for read in seen)
            for output in OUTPUTS:
                models = {read.model for read in seen if read.output == output and read.model}
                self.counts["Races"]["times that a reader saw the model change"] += len(models) > 1

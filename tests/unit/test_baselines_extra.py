import subprocess
import sys

CODE = """
import sys
sys.modules.update(ot=None, pysat=None)
import latentpre_db.commands.evaluate
from latentpre_db.evaluation import capuchin, otclean
from latentpre_db.evaluation.budget import within_budget
for baseline in (capuchin.by_max_sat, otclean.training_rows, otclean.all_rows):
    print(within_budget(baseline, None, [], 0, 1, 1))
"""


def test_evaluate_loads_without_the_solvers_and_each_baseline_names_their_extra():
    assert subprocess.check_output([sys.executable, "-c", CODE], text=True).count("latentpre-db[baselines]") == 3

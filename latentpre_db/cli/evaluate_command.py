"""`evaluate`."""

from typing import Any

from latentpre_db.cli import flags
from latentpre_db.cli.app import app, command
from latentpre_db.cli.terminal import Reply
from latentpre_db.errors import InputError
from latentpre_db.evaluation.protocol import METHODS, Protocol
from latentpre_db.report import text


def _flag(kind: Any, name: str, metavar: str | None, about: str) -> Any:
    default = getattr(Protocol(), name)
    about += f" Default: {default:g}." if type(default) in (int, float) else ""
    return flags.flag(kind, "Evaluation", "--" + name.replace("_", "-"), metavar, about)


_PROTOCOL = {
    name: _flag(kind, name, metavar, about)
    for kind, name, metavar, about in [
        (str, "methods", "M,M", f"Some of {', '.join(METHODS)}. Default: all."),
        (str, "models", "M,M", "Some of rf, mlp, gbt (boosted trees). Default: rf,mlp."),
        (int, "folds", "N", "The folds of the cross-validation."),
        (int, "first_folds", "N", "Run only this many of the folds."),
        (str, "protocol", "NAME", "paper codes the columns and the strata as the paper's authors do."),
        (int, "trees", "N", "The forest's trees."),
        (int, "depth", "N", "The forest's depth."),
        (float, "mlp_alpha", "X", "The network's L2 penalty."),
        (bool, "without_sensitive", None, "Hide the sensitive columns from the classifiers."),
        (int, "max_rows", "N", "A larger table is sampled."),
        (float, "budget", "SECONDS", "The time that one baseline may take over all folds."),
    ]
}


@command(app, "evaluate", _PROTOCOL, flags.ROLES, flags.SWEPT_SETTINGS)
def _evaluate(
    dsn: str | None,
    table: flags.TableFlag,
    only: flags.Only = None,
    report: flags.Report = None,
    allow_row_security: flags.RowSecurity = False,
    **options: Any,
) -> Reply:
    """Measure what a repair costs and gains, beside the alternatives. Several values for a setting give a sweep."""
    from latentpre_db import evaluate

    for name, value in options.items():
        if name in ("methods", "models"):
            options[name] = flags.split([value])
        elif kind := flags.NUMBER_TYPES.get(name):
            try:
                values = [kind(item) for item in flags.split([value])]
            except ValueError:
                raise InputError(
                    "bad_argument", f"--{name.replace('_', '-')} is {value!r}; give numbers, separated by commas"
                ) from None
            options[name] = values[0] if len(values) == 1 else values
    result = evaluate(dsn, table, only=only, report=report, allow_row_security=allow_row_security, **options)
    return Reply(result.to_dict(), text.evaluation_lines(result))

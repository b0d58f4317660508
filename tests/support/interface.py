"""The names that a program can reach. A release is held to those of them that its manual shows.

It imports only what every release has, so that an installed release can describe itself: `interface.py DSN FILE.csv`,
with a database that has the table `loans` and nothing else.
"""

import dataclasses
import inspect
import json
import subprocess
import sys
from importlib import import_module

import psycopg
from typer.main import get_command

import latentpre_db
from latentpre_db.cli.main import app

ROLES = "--label approved --sensitive sex --inadmissible area,club --admissible grade --additional income"
CALLS = {
    "install": "install",
    "load": "load {file} --table loaded",
    "policy set": f"policy set --table loans {ROLES} --latent-states 2",
    "policy show": "policy show --table loans",
    "policy suggest": "policy suggest --table loans",
    "repair": "repair --table loans",
    "apply": "apply --table loans",
    "audit": "audit --table loans",
    "audit, failed": "audit --table loans --max-odds-ratio 1.1",
    "evaluate": "evaluate --table loans --methods latentpre --models rf --first-folds 1 --trees 3",
    "error": "audit --table nowhere",
    "runs": "runs",
    "drop": "drop --output loans_repaired",
    "policy drop": "policy drop --table loans",
}
SQL = """
SELECT format('sql: view %s: %s %s %s', attrelid::regclass, attnum, attname, format_type(atttypid, NULL))
FROM pg_attribute WHERE attrelid IN ('latentpre.runs'::regclass, 'latentpre.policies'::regclass)
UNION ALL
SELECT format('sql: routine %s: %s %s %s%s', proname, position, name, format_type(type, NULL),
              CASE WHEN position <= pronargs - pronargdefaults THEN ', required' END)
FROM pg_proc, unnest(proargnames, proargtypes::oid[]) WITH ORDINALITY AS argument (name, type, position)
WHERE pronamespace = 'latentpre'::regnamespace AND proname IN ('set_policy', 'refresh')"""


def flags(command=None, words="latentpre-db"):
    command = command or get_command(app)
    for parameter in command.params:
        for flag in (*parameter.opts, *parameter.secondary_opts):
            yield f"flag: {words} {flag}" + ", required" * parameter.required
    for word, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{words} {word}")


def python_names():
    options = import_module("latentpre_db.request").Options.__annotations__
    for name in latentpre_db.__all__:
        thing = getattr(latentpre_db, name)
        yield f"python: {name}"
        if inspect.isfunction(thing) or name in ("Policy", "Settings"):
            for position, parameter in enumerate(inspect.signature(thing).parameters.values()):
                place = f" at {position}" * (parameter.kind == parameter.POSITIONAL_OR_KEYWORD)
                required = parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
                yield f"python: {name}({parameter.name}){place}" + ", required" * required
                if "Options" in str(parameter.annotation):
                    yield from (f"python: {name}({key})" for key in options)
        if inspect.isclass(thing):
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            yield from (f"python: {name}.{part}" for part in (*fields, *dir(thing)) if not part.startswith("_"))
            yield from (
                f"python: {name} is a {base.__name__}" for base in thing.__mro__ if base.__name__[-5:] == "Error"
            )
    yield from (f"python: keyword {key}" for key in options)


def json_keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from json_keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from json_keys(item, f"{path}[]")


def in_a_process(dsn, words):
    command = [sys.executable, "-P", "-m", "latentpre_db", *words, "--dsn", dsn]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def interface(dsn, file, run=in_a_process):
    """Return the names. `run` takes the DSN and a command's words, and returns what the command printed."""
    names = {*flags(), *python_names()}

    def call(name, line):
        words = [word.format(file=file) for word in line.split()]
        names.update(json_keys(json.loads(run(dsn, [*words, "--json"])), f"json: {name}: "))

    for name, line in CALLS.items():
        call(name, line)
    with psycopg.connect(dsn) as connection:
        names.update(name for (name,) in connection.execute(SQL))
    call("uninstall", "uninstall --yes")
    return sorted(names)


if __name__ == "__main__":
    print("\n".join(interface(*sys.argv[1:])))

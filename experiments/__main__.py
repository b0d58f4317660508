"""Run the named parts, or all, and write their tables to experiments/results. A run resumes from finished work."""

from argparse import ArgumentParser
from pathlib import Path

from experiments import (
    calibration,
    calibration_codes,
    calibration_designs,
    calibration_probabilities,
    fair_models,
    parts,
    recovery,
)
from experiments.arguments import parse, record
from experiments.lab import Lab
from latentpre_db.embedded.server import Server

PARTS = [
    parts.authors,
    parts.claims,
    parts.independence,
    parts.forest,
    parts.network,
    parts.sweeps,
    parts.copies,
    parts.without_sensitive,
    recovery.recovery,
    calibration.calibration,
    calibration.calibration_sampled,
    calibration_codes.calibration_codes,
    calibration_probabilities.calibration_probabilities,
    calibration_designs.calibration_designs,
    calibration.calibration_doubts,
    fair_models.strengths,
    fair_models.fair_models,
    fair_models.other_tools,
]

chosen, arguments = parse(ArgumentParser(prog="python -m experiments", description=__doc__), PARTS)
with Server(arguments.binaries).running() as server:
    record(chosen, Lab(server.dsn(), arguments.folder), "reproduce", Path(__file__).with_name("results"))

"""Seeded audits, plans, games and estimates of every task, through the public interface alone.

test_recorded.py holds the code to recorded.json, so that a change which only moves code is seen to
change nothing. After a change that is meant to alter a figure, run this file and review the diff.
"""

import json
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import robust_ldp as rl

RECORDED = Path(__file__).with_name("recorded.json")
STORED = Path(__file__).with_name("stored")

ITEMS = np.minimum(np.arange(3000) % 23, 6)
WORDS = ["ab"] * 9000 + ["é"] * 3000
ROWS = np.column_stack([ITEMS * 10.0, 500 + np.arange(3000) % 7])
MATRIX = rl.baselines.Matrix(np.eye(7) * 0.3 + 0.1)
TWO_RANGES = [(0, 50), (0, 1000)]
WAITS = np.where(ITEMS == 2, np.nan, ITEMS)
QUESTIONS = [
    {"name": "pet", "task": "histogram", "domain_size": 7},
    {"name": "wait", "task": "distribution", "range": [0, 8], "bins": 8},
]

AUDITS = {
    "histogram": (ITEMS, {}),
    "promote": (ITEMS, {"promote": [0, 1], "adversary": "oblivious", "tolerance": 0.2}),
    "simplex": (ITEMS, {"postprocess": "simplex", "protocols": ["hst", "hadamard", "oue", "olh"]}),
    "matrix": (ITEMS, {"protocols": [MATRIX], "postprocess": "clip", "promote": 3}),
    "binary": (ITEMS < 2, {"task": "binary", "delta": 0.01, "tolerance": 0.1}),
    "mean": (ROWS, {"task": "mean", "bounds": TWO_RANGES}),
    "mean-l1": (ROWS, {"task": "mean", "norm": "l1", "radius": 600, "tolerance": 200}),
    "miss": (ITEMS, {"task": "uniformity", "epsilon": 3.0}),
    "alarm": (ITEMS, {"task": "uniformity", "metric": "alarm"}),
    "strings": (WORDS, {"task": "heavy-hitters", "epsilon": 3.0}),
    "plant": (WORDS, {"task": "heavy-hitters", "promote": "z", "protocols": ["prefix"]}),
    "distribution": (ITEMS, {"task": "distribution", "bounds": (0, 8), "bins": 8}),
    "survey": ({"pet": ITEMS, "wait": WAITS}, {"questions": QUESTIONS, "epsilon": 3.0}),
    "hide": (WORDS, {"task": "heavy-hitters", "hide": "é", "protocols": ["nr-prefix"]}),
}
PLANS = {
    "histogram": {"domain_size": 20},
    "linf": {"domain_size": 5, "metric": "linf", "users": 10**5, "adversary": "oblivious"},
    "binary": {"task": "binary", "users": 10**5},
    "mean": {"task": "mean", "domain_size": 2, "bounds": TWO_RANGES, "users": 10**5},
    "mean-l1": {"task": "mean", "domain_size": 3, "norm": "l1"},
    "uniformity": {"task": "uniformity", "domain_size": 9, "users": 10**7},
    "strings": {"task": "heavy-hitters", "max_bytes": 4, "users": 10**6},
    "distribution": {"task": "distribution", "bounds": (0, 8), "bins": 8, "rounds": 5},
    "survey": {"questions": QUESTIONS, "users": 10**6, "rounds": 5},
}
ESTIMATES = ["histogram", "binary", "uniformity", "prefix", "bitstogram"]
ESTIMATES += ["mean-linf", "mean-l1", "mean-l2", "mean-ranges", "grr", "distribution-log", "survey"]


def audit(values, options):
    return rl.audit(values, corrupt=0.02, trials=1, **options).to_dict()


def plan(options):
    return rl.plan(epsilon=2.0, corrupt=0.001, **options).to_dict()


def estimate(name):
    files = STORED / f"{name}.json", STORED / f"{name}.parquet"
    return rl.estimate(*files, corrupt=20, adversary="oblivious", unused=5).to_dict()


def series():
    with tempfile.TemporaryDirectory() as folder:
        database = shutil.copy(STORED / "rounds-3.db", folder)
        return rl.estimate(STORED / "sampled.json", database, corrupt=1).to_dict()


def game(protocol, values):
    outcome = rl.play(protocol, values, corrupt=0.05, seed=0)
    return [outcome.error(), outcome.error("l2"), outcome.estimate.error_bound("l1")]


RUNS = {
    **{f"audit {name}": partial(audit, *given) for name, given in AUDITS.items()},
    **{f"plan {name}": partial(plan, options) for name, options in PLANS.items()},
    **{f"estimate {name}": partial(estimate, name) for name in ESTIMATES},
    "series": series,
    "play histogram": partial(game, rl.Histogram(7, 1.0, 4, slots=9000), ITEMS),
    "play twin": partial(game, rl.baselines.Twin(rl.L2Mean(2, 1.0)), ROWS / 1000),
}


def leaves(result, path=""):
    """Each number and name in a result, by its path."""
    if isinstance(result, dict | list):
        for key, part in result.items() if isinstance(result, dict) else enumerate(result):
            yield from leaves(part, f"{path}/{key}")
    else:
        yield path, result


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(run())}" for name, run in RUNS.items()]
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")

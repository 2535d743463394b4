"""Surveys whose every coin is seeded."""

import json

import numpy as np
import plain

from robust_ldp.device.campaign import _parse

PETS = ["cat", "dog", "émeu"]
PET = {"name": "pet", "task": "histogram", "labels": PETS, "buckets": 4}
HAPPY = {"name": "happy", "task": "binary"}
WAIT = {"name": "wait", "task": "distribution", "range": [0, 80], "bins": 8}
BODY = {"name": "body", "task": "mean", "labels": ["age", "cm"], "range": [[0, 100], [100, 200]]}
DIE = {"name": "die", "task": "uniformity", "domain_size": 6, "groups": 4}
WORD = {"name": "word", "task": "heavy-hitters", "max_bytes": 1}
EVERY_TASK = [PET, HAPPY, WAIT, BODY, DIE, WORD]


def survey(questions, epsilon=2.0, seed=1, slots=None):
    fields = {"format": 2, "task": "survey", "epsilon": epsilon, "public_seed": f"{seed:032x}"}
    return _parse(fields | {"slots": slots, "questions": questions})


def alone(campaign, number):
    """A campaign of one of its questions alone, with the seed that the format gives that."""
    fields = campaign.to_dict()
    seed = plain.question_seed(int(fields["public_seed"], 16), number)
    keys = {k: v for k, v in fields.pop("questions")[number].items() if k not in ("name", "weight")}
    is_new = keys["task"] in ("distribution", "mean") or "protocol" in keys
    fields |= {"format": 2 if is_new else 1, "public_seed": f"{seed:032x}", **keys}
    return _parse(fields)


def seeded_reports(campaign, values, rng, users=None):
    """What `campaign.randomize` sends, with private coins that a test can repeat."""
    made = campaign.protocol.randomize(campaign.question.fit(values)[0], users, rng=rng)
    return type(made)(made.users, made.messages, campaign.fingerprint)


def people(n, rng):
    return {
        "pet": rng.choice(PETS, n, p=[0.6, 0.39, 0.01]),
        "happy": rng.random(n) < 0.3,
        "wait": rng.gamma(2, 12, n),
        "body": np.column_stack([rng.choice([0, 100], n), rng.uniform(150, 200, n)]),
        "die": np.arange(n) % 6,
        "word": rng.choice(["a", "b", "c"], n, p=[0.6, 0.3, 0.1]),
    }


def toml(questions):
    tables = (
        "[[question]]\n" + "".join(f"{key} = {json.dumps(v)}\n" for key, v in question.items())
        for question in questions
    )
    return "\n".join(tables)

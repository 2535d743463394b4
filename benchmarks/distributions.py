"""A distribution's errors beside its rivals', and the time of `estimate` for it and a survey."""

import tempfile
from pathlib import Path

import numpy as np
from measure import child, finish, report

import robust_ldp as rl
from robust_ldp.estimation.report_files import stream_reports

USERS, GAMES = 10**7, 41
REFERENCES = {1.0: 0.047, 2.0: 0.030, 4.0: 0.0115}
QUESTIONS = [
    {"name": "label", "task": "histogram", "domain_size": 100, "buckets": 8},
    {"name": "yes", "task": "binary"},
    {"name": "number", "task": "distribution", "range": [0, 1]},
]


def errors(rng):
    values = rng.beta(5, 2, 10**5)
    for epsilon, reference in REFERENCES.items():
        tree, flat = (rl.Distribution(0, 1, epsilon, branches=b) for b in (None, 256))
        for protocol in (flat, rl.baselines.SquareWave(0, 1, epsilon), tree):
            games = [rl.play(protocol, values, "none", 0, seed=seed) for seed in range(GAMES)]
            largest, mean = np.median([[g.error(), g.error("wasserstein")] for g in games], axis=0)
            print(f"ε = {epsilon:g}, {protocol.spelt_out}: largest {largest:.4f}, mean {mean:.4f}")
        report(
            "  the tree's largest error over the reference", largest / reference, "×", at_most=1.1
        )


def quantiles(rng):
    values, protocol = np.sort(rng.beta(5, 2, 300_000)), rl.Distribution(0, 1, 2.0)
    spans = []
    for seed in range(9):
        game = rl.play(protocol, values, "oblivious", 300, adversary="oblivious", seed=seed)
        ends = [game.estimate.quantile(q)[1:] for q in np.arange(1, 100) / 100]
        spans.append(np.diff(np.searchsorted(values, ends))[:, 0] / len(values) / 2)
    typical = 100 * np.median(spans, axis=0)
    report("half of the median's interval, in points of rank", typical[49], "", at_most=3)
    report("the same for the widest of the 99 percentiles", typical.max(), "", at_most=3)
    print(f"The widest in any of the {len(spans)} games: {100 * np.max(spans):.2f}")


def speed(rng):
    numbers = rng.beta(5, 2, USERS)
    answers = {"label": rng.integers(100, size=USERS), "yes": numbers < 0.6, "number": numbers}
    runs = {
        "a distribution, ε = 2": (("distribution", 2.0), {"range": (0, 1)}, numbers),
        "a distribution, ε = 4": (("distribution", 4.0), {"range": (0, 1)}, numbers),
        "a survey": (("survey", 2.0), {"questions": QUESTIONS}, answers),
    }
    for title, (arguments, keys, values) in runs.items():
        with tempfile.TemporaryDirectory() as folder:
            campaign, paths = (
                rl.Campaign.create(*arguments, **keys),
                [Path(folder, n) for n in "cr"],
            )
            campaign.save(paths[0])
            stream_reports(paths[1], campaign, 0, [campaign.randomize(values).messages])
            took, _ = child("-m", "robust_ldp", "estimate", *paths, "--corrupt", "0.1%", "--json")
        report(f"the command estimate on 10^7 reports: {title}", took, "s", at_most=5)


if __name__ == "__main__":
    for part in (errors, quantiles, speed):
        part(np.random.default_rng(0))
    finish()

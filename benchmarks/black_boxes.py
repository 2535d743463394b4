"""Measured ε on boxes whose real ε is known, and the attack on a box beside that on ours."""

import runpy
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from ldp_toolbox.protocols.frequency import grr, ue
from measure import finish, report, seconds

import robust_ldp as rl
from robust_ldp.audits.black_box.box import Calls
from robust_ldp.audits.black_box.privacy import measure_epsilon
from robust_ldp.tasks.shared.own_code import ItemValues

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests/support"))
import boxes  # noqa: E402

ITEMS = 25
PEERS = {
    "pure_ldp_box.py": ["oue", "direct", "olh"],
    "multi_freq_ldpy_box.py": ["grr", "oue"],
    "opendp_box.py": ["randomized_response"],
}


def measured(make):
    """The bound where ε = 1 is stated, and the seconds that it took."""
    calls, found = Calls(make(ITEMS, 1.0), ItemValues(range(ITEMS))), []
    took = seconds(
        lambda: found.append(measure_epsilon(calls, 1, 0, 0.99, np.random.default_rng(0)))
    )
    return found[0].value, took


def toolbox(kind, d, epsilon):
    protocol = kind(d, epsilon)
    return rl.BlackBox(protocol.obfuscate, protocol.estimate)


def privacy():
    for make in (boxes.grr, boxes.oue):
        value, took = measured(make)
        report(f"measured ε of a plain Python {make.__name__}", value, "", at_least=0.85)
        report("its time", took, "s", at_most=20)
    for make in boxes.FAULTY:
        report(f"measured ε with the fault {make.__name__}", measured(make)[0], "", at_least=1.001)
    warnings.simplefilter("ignore")
    for file, names in PEERS.items():
        example = runpy.run_path(str(ROOT / "examples" / file))
        for name in names:
            print("{}, {}: {:.2f}, in {:.0f} s".format(file, name, *measured(example[name])))
    for name, kind in (("grr", grr.GeneralizedRandomizedResponse), ("oue", ue.UnaryEncoding)):
        print(
            "ldp-toolbox, {}: {:.2f}, in {:.0f} s".format(name, *measured(partial(toolbox, kind)))
        )


def strength():
    counts = np.round(25_000 / np.arange(1, ITEMS + 1)).astype(int)
    for name in ("grr", "sue", "oue"):
        protocols = [getattr(boxes, name), name]
        audit = rl.audit(range(ITEMS), counts=counts, corrupt=0.05, protocols=protocols, trials=5)
        box, ours = audit.to_dict()["protocols"]
        for adversary, error in box["attack_errors"].items():
            ratio = error / ours["attack_errors"][adversary]
            report(f"{adversary} attack on a boxed {name}, over ours", ratio, "", at_least=0.9)
        print(f"With seen messages alone: {box['seen_messages_error'] / ours['attack_error']:.2f}")


if __name__ == "__main__":
    privacy()
    strength()
    finish()

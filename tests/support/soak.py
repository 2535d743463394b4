"""Kill a collector again and again under load, and see that nothing is lost or counted twice.

The tests do a few kills on each database. `make soak` runs this file, which does 1,000, and then
runs the operator's commands of soak_operations.py.
"""

import argparse
import http.client
import itertools
import random
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import postgres_server
from servers import Collector
from soak_operations import MOST_SECONDS, operate

import robust_ldp as rl

KILLS, KILLS_A_CAMPAIGN = 1000, 50


def soak(server, kills, accounts):
    """Gives the number of reports that were acknowledged."""
    rng, early = random.Random(0), server.enroll("early")
    issued = dict(server.enroll_all(f"account {number}" for number in range(accounts)))
    unused, names = itertools.cycle(issued), itertools.count()  # a fast machine comes to repeats
    acknowledged, unsure, enrolled, accepted = {}, {}, {}, []

    def send_until_it_dies(batch):
        for _ in range(2000):
            users = [next(unused) for _ in range(batch)]
            unsure.update({user: user % 4 for user in users})
            entries = [{"ticket": issued[user], "message": user % 4} for user in users]
            try:
                _, reply = server.call("POST", "/reports", entries if batch > 1 else entries[0])
                for user, entry in zip(users, reply if batch > 1 else [reply], strict=True):
                    assert entry["status"] in (200, 201)
                    acknowledged[user] = user % 4
                    if entry["status"] == 201:
                        accepted.append(user)
                if batch > 1:
                    name = next(names)
                    enrolled[name] = server.enroll_all([name])[0]
            except (OSError, http.client.HTTPException):
                return

    for _ in range(kills):
        with ThreadPoolExecutor(6) as pool:
            clients = [pool.submit(send_until_it_dies, batch) for batch in (1, 1, 1, 1, 20, 20)]
            time.sleep(rng.uniform(0.03, 0.25))
            server.kill()
        for client in clients:
            client.result()
        server.start()

    stored = server.stored()
    assert len(acknowledged) > 10 * kills
    assert len(accepted) == len(set(accepted)), "a report was accepted twice"
    assert acknowledged.items() <= set(stored) <= unsure.items(), "a report was lost or made up"
    assert server.enroll_all(enrolled) == list(enrolled.values()), "an account changed its slot"
    slots = [*issued, *(user for user, _ in enrolled.values())]
    assert len(slots) == len(set(slots)), "a slot was dealt twice"
    assert server.report(early["ticket"], 1) == 201
    in_doubt = unsure.keys() - acknowledged.keys()
    assert {server.report(issued[user], user % 4) for user in list(in_doubt)[::10]} <= {200, 201}
    return len(acknowledged)


def on_a_new_campaign(db):
    campaign = rl.Campaign.create("histogram", 1.0, domain_size=2, buckets=4)
    with tempfile.TemporaryDirectory() as folder:
        server = Collector(Path(folder), campaign, db=db)
        try:
            return soak(server.start(), KILLS_A_CAMPAIGN, 60_000)
        finally:
            server.kill()


def kill_often(postgres):
    databases = itertools.cycle([("SQLite", lambda: None), ("PostgreSQL", postgres.new_database)])
    for done in range(KILLS_A_CAMPAIGN, KILLS + 1, KILLS_A_CAMPAIGN):
        name, new_database = next(databases)
        kept = on_a_new_campaign(new_database())
        print(f"{done:,} kills. {name} kept all {kept:,} reports.", flush=True)


def operate_on_both(postgres, accounts):
    waits = {}
    for name, server in (("SQLite", None), ("PostgreSQL", postgres)):
        print(f"{name}, two campaigns with {accounts:,} accounts in a round of each", flush=True)
        waits[name] = operate(server, accounts)
    print("Longest wait:", ", ".join(f"{wait:.2f} s on {name}" for name, wait in waits.items()))
    if max(waits.values()) > MOST_SECONDS:
        sys.exit(f"A device waited for more than {MOST_SECONDS} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("part", nargs="?", choices=["kills", "operations"], help="by default, both")
    parser.add_argument("--accounts", type=int, default=1_000_000, help="in an operated round")
    asked = parser.parse_args()
    if not postgres_server.programs():
        sys.exit("The soak needs PostgreSQL's initdb.")
    with closing(postgres_server.Postgres()) as postgres:
        if asked.part != "operations":
            kill_often(postgres)
        if asked.part != "kills":
            operate_on_both(postgres, asked.accounts)

"""Fills a small disk under a collector's store, and purges. Run with its folder and the filler."""

import itertools
import sys
import time
from contextlib import suppress
from pathlib import Path

from stores import Store

import robust_ldp as rl
from robust_ldp.estimation import rounds
from robust_ldp.store.sql import WriteError

NAMES = itertools.count()


def fails(future):
    return isinstance(future.exception(), WriteError)


def main(folder, filler):
    campaign = rl.Campaign.create("binary", 1.0)
    with Store(folder / "r.db", campaign) as store:
        writer, database = store.writer, store.writer.database

        def enrol():
            return writer.enroll("default", [str(next(NAMES)) for _ in range(200)])

        store.add([(ticket, 1) for _, ticket in store.enroll_all(range(-10_000, 0))])
        rounds.open_round(database, campaign)
        rounds.finish_closing(database, campaign)
        ticket = store.enroll("ann").ticket
        if filler == "another program":
            with suppress(OSError):
                (folder / "other").write_bytes(bytes(1 << 23))
        while not all(fails(enrol()) for _ in range(3)):
            pass
        assert fails(writer.probe()), "it passes for healthy while enrolments fail"
        assert fails(writer.check("default", [ticket])), "a device would spend ε in vain"

        assert len(rounds.purge(database, campaign, 0)) == 1
        time.sleep(1)
        assert not fails(writer.probe())
        assert not fails(enrol())
        assert store.add([(ticket, 1)]) == ["accepted"]
    assert rl.estimate(campaign, folder / "r.db", round=1).users == 10_000


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])

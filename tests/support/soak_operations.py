"""Delete, back up, close and purge large rounds under load, and time the devices meanwhile."""

import random
import secrets
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import postgres_server
from servers import Collector

import robust_ldp as rl
from robust_ldp.store import catalogue, keys
from robust_ldp.store.databases import database_at

MOST_SECONDS = 2
LONGEST_LIST = 10_000
DEVICES_A_CAMPAIGN = 3
MESSAGES = 4
# A backup is held in its snapshot for this long, so that it overlaps a purge of any size.
HELD_SECONDS = 6
# One campaign's round is closed by `rounds open`, and the other's by `rounds close`.
FILES = {"default": "campaign.json", "other": "other.json"}


class Operations:
    """A collector with two campaigns. The first round of each has `accounts` reports."""

    def __init__(self, server, postgres, accounts, afterwards):
        self.server, self.postgres, self.accounts = server, postgres, accounts
        self.folder, self.afterwards = server.folder, afterwards
        self.database = database_at(server.db, self.folder / "campaign.json")
        self.acknowledged = set()  # of (campaign, account, slot, message)
        self.deleted, self.longest, self.copies = 0, 0.0, 0

    def start(self, *command):
        process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.PIPE, text=True)
        self.afterwards.callback(process.kill)
        return process

    def command(self, *words):
        return self.start(sys.executable, "-m", "robust_ldp", *words, "--db", self.server.db)

    def fill(self):
        rng = random.Random(0)
        for name, file in FILES.items():
            finish(self.command("rounds", "open", file, "--name", name))
        with closing(self.database.connect()) as connection:
            with connection.transaction() as sql:
                self.secret, first_rounds = self.database.secret(sql.meta()), catalogue.rounds(sql)
            for one in first_rounds:
                signer = keys.Signer(self.secret, one.salt)
                slots = rng.sample(range(2 * self.accounts), self.accounts)
                for start in range(0, self.accounts, 25_000):
                    users = slots[start : start + 25_000]
                    dealt = [
                        (user, signer.account_hash(f"account {number}"), keys.TICKET_FORMAT)
                        for number, user in enumerate(users, start)
                    ]
                    reports = [(user, rng.randrange(MESSAGES)) for user in users]
                    with connection.transaction() as sql:
                        sql.insert_all(one.accounts, '"user", hash, ticket_format', dealt)
                        sql.insert_all(one.reports, '"user", message', reports)
                        update = "UPDATE rounds SET enrolled = enrolled + ? WHERE key = ?"
                        sql.rows(update, len(users), one.key)
            connection.settle()

    # The load

    def timed(self, route, body, waits):
        """A 503 is sent again, and the wait goes on."""
        began = time.monotonic()
        while (reply := self.server.call("POST", route, body, self.server.key))[0] == 503:
            assert time.monotonic() - began < 120, "the collector did not recover"
            time.sleep(0.1)
        waits.append(time.monotonic() - began)
        return reply

    def send(self, name, may_close, done, enrolments, reports):
        while not done.wait(0.005):
            account, message = secrets.token_hex(8), secrets.randbelow(MESSAGES)
            status, dealt = self.timed(
                f"/campaigns/{name}/enroll", {"account": account}, enrolments
            )
            if status == 200:
                report = {"ticket": dealt["ticket"], "message": message}
                status, _ = self.timed(f"/campaigns/{name}/reports", report, reports)
            if status == 201:
                self.acknowledged.add((name, account, dealt["user"], message))
            else:
                assert may_close, f"a device got {status}"
                assert status in (401, 410), f"a device got {status}"

    @contextmanager
    def phase(self, title, closes=None, deleting=False):
        """Devices report all through the block. Afterwards, all that was acknowledged is there."""
        done, enrolments, reports = threading.Event(), [], []
        names = [one.name for one in self.rounds() if one.state == "open"] * DEVICES_A_CAMPAIGN
        with ThreadPoolExecutor(len(names) + 1) as pool:
            jobs = [
                pool.submit(self.send, n, n == closes, done, enrolments, reports) for n in names
            ]
            if deleting:
                jobs.append(pool.submit(self.delete_one_a_second, done))
            try:
                time.sleep(0.5)
                began = time.monotonic()
                yield
                took = time.monotonic() - began
                time.sleep(1)  # a checkpoint may follow
            finally:
                done.set()
        for job in jobs:
            job.result()
        # A device that waits for its ticket sends no report, so that wait counts too.
        self.longest = max(self.longest, *reports, *enrolments)
        figures = f"{took:.1f} s", f"{len(reports):,}", *map(longest, (reports, enrolments))
        print(row(title, *figures), flush=True)
        self.check(self.database, self.acknowledged, self.deleted)

    # The operator

    def delete(self, count):
        """Gives the numbers of reports that the accounts had."""
        body = [{"account": f"account {self.deleted + number}"} for number in range(count)]
        status, answers = self.server.call("POST", "/delete", body, self.server.key)
        assert status == 200, answers
        self.deleted += count
        return {answer["reports_deleted"] for answer in answers}

    def delete_one_a_second(self, done):
        while not done.wait(1):
            self.delete(1)

    def start_backup(self):
        """Gives its process, and a function that checks the copy once it has ended."""
        self.copies += 1
        copy, sent, deleted = (
            self.folder / f"copy{self.copies}",
            self.acknowledged.copy(),
            self.deleted,
        )
        if self.postgres:
            options = "--schema", "robust_ldp", "--format", "custom", "--file", copy
            process = self.start(postgres_server.programs() / "pg_dump", *options, self.server.db)
        else:
            process = self.command("backup", copy)

        def check():
            place = self.postgres.new_database() if self.postgres else copy
            if self.postgres:
                finish(self.start(postgres_server.programs() / "pg_restore", "-d", place, copy))
            self.check(database_at(place), sent, deleted)

        return process, check

    def is_copying(self):
        if not self.postgres:
            return any(self.folder.glob("_robust-ldp-unfinished-*/part"))
        copying = (
            "SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE "
            "application_name = 'pg_dump' AND relation = 'robust_ldp.reports_1'::regclass"
        )
        return postgres_server.query(self.server.db, copying)

    def purge_during(self, backup, name):
        while not self.is_copying():
            assert backup.poll() is None, "the backup ended too soon. Use more accounts"
            time.sleep(0.001)
        backup.send_signal(signal.SIGSTOP)
        purge = self.command("rounds", "purge", FILES[name], "--keep", "0")
        time.sleep(HELD_SECONDS)
        backup.send_signal(signal.SIGCONT)
        finish(backup, purge)

    # What is stored

    def rounds(self):
        with self.database.reading() as sql:
            return catalogue.rounds(sql)

    def found_in(self, sql, one, sent):
        """Those of the reports that this round has, under the right account."""
        signer = keys.Signer(self.secret, one.salt)
        by_hash = {signer.account_hash(entry[1]): entry[1] for entry in sent}
        query = (
            f'SELECT hash, "user", message FROM {one.accounts} JOIN {one.reports} USING ("user") '
            "WHERE hash"
        )
        found = sql.among(query, by_hash.keys())
        return {(one.name, by_hash[digest], user, message) for digest, user, message in found}

    def check(self, database, sent, deleted):
        """It has what was sent, and all the first accounts but those that were deleted."""
        with database.reading() as sql:
            kept = [one for one in catalogue.rounds(sql) if one.state != "purged"]
            lost = sent.difference(*(self.found_in(sql, one, sent) for one in kept))
            assert not lost, f"{len(lost):,} acknowledged reports were lost"
            for one in (one for one in kept if one.number == 1):
                stored = sql.value(f"SELECT count(*) FROM {one.reports}")
                first = stored - len(self.found_in(sql, one, self.acknowledged))
                assert self.accounts - self.deleted <= first <= self.accounts - deleted

    def check_totals(self, name, deleted_before):
        """The closed round's totals count its reports. From now on, it may be purged."""
        with self.database.reading() as sql:
            one = catalogue.rounds(sql, name)[0]
            own, total = (
                self.found_in(sql, one, self.acknowledged),
                catalogue.count_reports(sql, one),
            )
        assert one.state == "closed"
        assert self.accounts - self.deleted <= total - len(own) <= self.accounts - deleted_before
        return own

    def run(self):
        listed, closed = min(LONGEST_LIST, self.accounts // 4), {}
        with self.phase("nothing"):
            time.sleep(2)
        with self.phase(f"delete {listed:,}, rounds open"):
            assert self.delete(listed) == {len(FILES)}
        with self.phase("back up *", deleting=True):
            backup, check_copy = self.start_backup()
            finish(backup)
        check_copy()
        for verb, name in (("close", "other"), ("open", "default")):
            deleted = self.deleted
            with self.phase(f"rounds {verb} *", closes=name, deleting=True):
                finish(self.command("rounds", verb, FILES[name]))
            closed[name] = self.check_totals(name, deleted)
        with self.phase(f"delete {listed:,}, rounds closed"):
            assert self.delete(listed) == {len(FILES)}
        with self.phase("purge during a backup *", deleting=True):
            backup, check_copy = self.start_backup()
            self.purge_during(backup, "other")
            self.acknowledged -= closed["other"]
        with self.phase("purge *", deleting=True):
            finish(self.command("rounds", "purge", FILES["default"], "--keep", "0"))
            self.acknowledged -= closed["default"]
        self.acknowledged |= closed["other"] | closed["default"]
        check_copy()
        assert [one.state for one in self.rounds()] == ["purged", "purged", "open"]


def finish(*processes):
    for process in processes:
        said = process.communicate(timeout=600)[1]
        assert process.returncode == 0, said


def longest(waits):
    return f"{max(waits):.2f} s"


def row(title, *figures):
    return f"  {title:30}" + "".join(f"{figure:>12}" for figure in figures)


def operate(postgres, accounts):
    """Gives a device's longest wait, on this PostgreSQL server, or with None on SQLite."""
    campaign, other = (
        rl.Campaign.create("histogram", 1.0, domain_size=50, buckets=MESSAGES) for _ in FILES
    )
    with tempfile.TemporaryDirectory() as folder, ExitStack() as afterwards:
        db = postgres and postgres.new_database()
        server = Collector(Path(folder), campaign, fresh=True, db=db)
        afterwards.callback(server.kill)
        other.save(server.folder / FILES["other"])
        operations = Operations(server, postgres, accounts, afterwards)
        operations.fill()
        server.start()
        print(row("", "", "", "longest wait".rjust(24)))
        print(row("during", "took", "reports", "report", "enrolment"))
        operations.run()
        print("  * and one deletion a second. Nothing acknowledged was lost.", flush=True)
        return operations.longest

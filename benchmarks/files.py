"""Large files, and how quickly each limit is refused. Each command has a process of its own."""

import gzip
import json
import os
import sys
import tempfile
from pathlib import Path

from measure import child, finish, interleaved, report

import robust_ldp as rl
from robust_ldp.tables.read import read_rows
from robust_ldp.tables.table import Query

MAKE = """
import numpy as np, polars as pl
weights, names = 1 / np.arange(1, 51), pl.Series([f"city{i}" for i in range(50)])
drawn = np.random.default_rng(0).choice(50, 15_000_000, p=weights / weights.sum())
pl.DataFrame({"x": names.gather(drawn)}).write_csv("large.csv")
pl.DataFrame({"x": np.arange(1_000_001)}).write_csv("labels.csv")
pl.DataFrame({"x": np.arange(15_000_000)}).write_csv("distinct.csv")
"""
COUNTED = ["--column", "x", "--count-column", "n"]
MEAN = ["--task", "mean", "--range", "0:1", "--column", "y", "--column", "z"]
REFUSED = {
    "a gzip of one 3 GiB line": ["audit", "line.csv.gz"],
    "1,000,001 labels": ["audit", "labels.csv", "--column", "x"],
    "15 million labels": ["audit", "distinct.csv", "--column", "x"],
    "10^8 + 1 users": ["audit", "users.csv", *COUNTED],
    "over 2^28 numbers": ["audit", "numbers.csv", *COUNTED, *MEAN],
    "over 4 GiB of messages": [
        "audit",
        "wide.csv",
        *COUNTED,
        "--protocol=oue",
        "--simulation=devices",
    ],
    "a label of 4,097 bytes": ["audit", "label.csv", "--column", "x"],
    "a string of 257 bytes": ["audit", "string.csv", "--column", "x", "--task", "heavy-hitters"],
    "2^24 + 1 items": ["init", "new.json", "--epsilon", "1", "--domain-size", str(2**24 + 1)],
    "10^9 + 1 users to randomize": ["randomize", "c.json", "over.csv", *COUNTED, "--output", "r"],
}


def make_files():
    child("-c", MAKE)
    Path("line.csv.gz").write_bytes(gzip.compress(b"a" * 2**24) * 192)
    texts = {
        "users": f"x,n\na,{10**8}\nb,1",
        "numbers": f"x,y,z,n\n0,0,0,{10**8}",
        "wide": "x,n\n" + "".join(f"{label},100000\n" for label in range(1000)),
        "label": f"x\na\n{'b' * 4097}",
        "string": f"x\n{'b' * 257}\n" + "a\n" * 200,
        "over": f"x,n\n0,{10**9}\n1,1",
        "most": f"x,n\n0,{10**9 - 1}\n1,1",
    }
    for name, text in texts.items():
        Path(f"{name}.csv").write_text(text)
    rl.Campaign.create("histogram", 1.0, domain_size=2).save("c.json")


def command(*arguments, status=0):
    return child("-m", "robust_ldp", *arguments, status=status)


def wide_files():
    """One column of very many, against the same command on a narrow file of the same size."""
    names = ",".join(f"c{i}" for i in range(100_000))
    Path("columns.csv").write_text("\n".join([names, *(",".join(c * 100_000) for c in "ab")]))
    Path("rows.csv").write_text("c7,c8\n" + "a,a\nb,b\n" * 136_000)
    for name, keys in (("keys", 9_999), ("records", 1)):
        lines = (json.dumps({"c7": "ab"[i % 2], f"k{i % keys:04}": 1}) for i in range(9_999))
        Path(f"{name}.jsonl").write_text("\n".join(lines))

    def init(file):
        Path("wide.json").unlink(missing_ok=True)
        return command("init", "wide.json", "--epsilon", "1", "--labels", file, "--column", "c7")

    def read(file):
        return lambda: list(read_rows([Path(file)], Query("labels", ["c7"]), []))

    runs = [[init("columns.csv"), init("rows.csv")] for _ in range(3)]
    wide, narrow = (min(side) for side in zip(*runs, strict=True))
    report(f"100,000 columns, in {wide[0]:.1f} s, against 2", wide[0] / narrow[0], "×", at_most=3)
    report(f"  its peak memory, {wide[1]:.0f} MB", wide[1] / narrow[1], "×", at_most=2)
    many, few = interleaved(read("keys.jsonl"), read("records.jsonl"), rounds=5)
    report(f"10,000 JSON keys, in {many:.2f} s, against 2", many / few, "×", at_most=3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        wide_files()
        if sys.argv[1:] == ["wide"]:
            finish()
        make_files()
        for what, arguments in REFUSED.items():
            time, memory = command(*arguments, status=2)
            report(f"refusing {what}", time, "s", at_most=5)
            report("  its peak memory", memory, "MB", at_most=1000)
        if sys.argv[1:] != ["limits"]:
            time, memory = command("audit", "large.csv", "--column", "x")
            report(f"audit of 15 million rows, in {time:.0f} s", memory, "MB", at_most=1000)
            time, memory = command("randomize", "c.json", "most.csv", *COUNTED, "--output", "r")
            report(f"randomize of 10^9 users, in {time:.0f} s", memory, "MB", at_most=1000)
    finish()

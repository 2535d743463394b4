"""`Histogram.estimate` beside bare AES-CTR over the same n·d/8 bytes, on the same threads."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from measure import child, finish, interleaved, report

import robust_ldp as rl
from robust_ldp.core.threads import thread_count

USERS, ITEMS = 10**7, 1024


def prepare(users=USERS, items=ITEMS):
    protocol = rl.Histogram(items, 1.0)
    reports = protocol.randomize(np.random.default_rng(0).integers(items, size=users))
    return lambda: protocol.estimate(reports, corrupt=0.01)


def bare_aes():
    threads, piece = thread_count(), bytes(1 << 18)

    def stream(_):
        cipher = Cipher(algorithms.AES(bytes(16)), modes.CTR(bytes(16))).encryptor()
        out = bytearray(len(piece) + 16)
        for _ in range(USERS * ITEMS // 8 // len(piece) // threads):
            cipher.update_into(piece, out)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(stream, range(threads)))


if __name__ == "__main__":
    if sys.argv[1:] == ["once"]:
        prepare()()
        sys.exit()
    megabytes = child(__file__, "once")[1]
    ours, bare = interleaved(prepare(), bare_aes, rounds=21)
    print(f"n = 10^7, d = 1,024, {thread_count()} threads: {ours:.3f} s, bare AES {bare:.3f} s")
    report("estimate, over bare AES-CTR", ours / bare, "×", at_most=2)
    report("peak memory of a process that randomizes and estimates", megabytes, "MB", at_most=500)
    base, users, items = interleaved(
        prepare(USERS // 10), prepare(), prepare(USERS // 10, 10 * ITEMS)
    )
    report("ten times the users (10^6 to 10^7), over the time", users / base, "×", at_most=12)
    report("ten times the items (1,024 to 10,240), over the time", items / base, "×", at_most=12)
    finish()

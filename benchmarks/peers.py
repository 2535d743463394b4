"""Randomize and estimate beside pure-ldp, multi-freq-ldpy and ldp-toolbox: d = 1,024, ε = 1.

All run on the same data. A peer gets as long a start of it as takes about two seconds, after a
warm-up that pays for its compiling. As noise falls with √n, errors are shown times √n.
"""

import statistics
import warnings

import numpy as np
from ldp_toolbox.protocols.frequency import grr, lh, ss, ue
from measure import finish, interleaved, report, seconds
from multi_freq_ldpy.pure_frequency_oracles import GRR, LH, SS, UE
from pure_ldp import frequency_oracles as pure

import robust_ldp as rl

D, EPSILON, USERS, PEER_SECONDS = 1024, 1.0, 10**6, 2
VALUES = np.random.default_rng(0).zipf(1.1, USERS) % D


def ours(kind):
    def run(values):
        protocol = kind(D, EPSILON)
        return protocol.estimate(protocol.randomize(values)).value

    return run


def pure_ldp(client, server, **options):
    def run(values):
        shared = {"epsilon": EPSILON, "d": D, "index_mapper": lambda item: item, **options}
        aggregator = server(**shared)
        if client is pure.HadamardResponseClient:
            shared["hash_funcs"] = aggregator.get_hash_funcs()
        aggregator.aggregate_all(map(client(**shared).privatise, values))
        return aggregator.estimate_all(range(D), suppress_warnings=True) / len(values)

    return run


def multi_freq(client, aggregator, *options, sized=True):
    def run(values):
        messages = [client(value, D, EPSILON, *options) for value in values]
        return aggregator(messages, *[D] * sized, EPSILON, *options)

    return run


def toolbox(kind, *options):
    def run(values):
        protocol = kind(D, EPSILON, *options)
        return protocol.estimate([protocol.obfuscate(value) for value in values])

    return run


def local_hashing(optimal):
    return {
        "pure-ldp": pure_ldp(pure.LHClient, pure.LHServer, use_olh=optimal),
        "multi-freq-ldpy": multi_freq(LH.LH_Client, LH.LH_Aggregator_MI, optimal),
        "ldp-toolbox": toolbox(lh.LocalHashing, optimal),
    }


def unary(optimal):
    return {
        "pure-ldp": pure_ldp(pure.UEClient, pure.UEServer, use_oue=optimal),
        "multi-freq-ldpy": multi_freq(UE.UE_Client, UE.UE_Aggregator_MI, optimal, sized=False),
        "ldp-toolbox": toolbox(ue.UnaryEncoding, optimal),
    }


# No peer has nr-hst. Their binary local hashing is hst with a hash that the device picks.
PEERS = {
    rl.Histogram: local_hashing(False),
    rl.baselines.GRR: {
        "pure-ldp": pure_ldp(pure.DEClient, pure.DEServer),
        "multi-freq-ldpy": multi_freq(GRR.GRR_Client, GRR.GRR_Aggregator_MI),
        "ldp-toolbox": toolbox(grr.GeneralizedRandomizedResponse),
    },
    rl.baselines.SUE: unary(False),
    rl.baselines.OUE: unary(True),
    rl.baselines.OLH: local_hashing(True),
    rl.baselines.Hadamard: {
        "pure-ldp": pure_ldp(pure.HadamardResponseClient, pure.HadamardResponseServer)
    },
    rl.baselines.Subset: {
        "multi-freq-ldpy": multi_freq(SS.SS_Client, SS.SS_Aggregator_MI),
        "ldp-toolbox": toolbox(ss.SubsetSelection),
    },
    rl.baselines.NRHST: {},
}


def measure(name, library, run, values, rounds):
    estimates = []
    time = statistics.median(seconds(lambda: estimates.append(run(values))) for _ in range(rounds))
    n = len(values)
    error = np.abs(estimates[0] - np.bincount(values, minlength=D) / n).sum()
    print(f"{name:<9}{library:<16}{n:>10,}{n / time:>13,.0f}{error:>10.2f}{error * n**0.5:>10,.0f}")
    return n / time


def affordable(run):
    """The users that take this peer about PEER_SECONDS."""
    run(VALUES[:50].tolist())
    n = 200
    while n < USERS and (time := seconds(lambda n=n: run(VALUES[:n].tolist()))) < PEER_SECONDS / 5:
        n *= 4
    return USERS if n >= USERS else min(int(n * PEER_SECONDS / time), USERS)


def in_turns(run, values, repeats=20):
    """The speed of `hst` over a peer's. These targets are close, so the two take turns."""
    hst = ours(rl.Histogram)
    mine, others = interleaved(
        lambda: [hst(VALUES) for _ in range(repeats)], lambda: run(values), rounds=7
    )
    return repeats * USERS / mine / (len(values) / others)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"{'protocol':<9}{'library':<16}{'users':>10}{'users/s':>13}{'ℓ1 error':>10}{'× √n':>10}")
    ratios, fastest = {}, {}
    for kind, peers in PEERS.items():
        name, rivals = kind.name, []
        speed = measure(name, "robust-ldp", ours(kind), VALUES, 15 if name == "hst" else 3)
        for library, run in peers.items():
            values = VALUES[: affordable(run)].tolist()
            rivals.append((measure(name, library, run, values, 1), run, values))
        if rivals:
            fastest[name] = max(rivals, key=lambda rival: rival[0])
            ratios[name] = speed / fastest[name][0]
    print("multi-freq-ldpy and ldp-toolbox clip and rescale, which caps their error at 2.")
    overall = max(fastest.values(), key=lambda rival: rival[0])
    report(
        "hst, over the fastest binary local hashing",
        in_turns(*fastest["hst"][1:]),
        "×",
        at_least=10_000,
    )
    report("hst, over the fastest peer of any kind", in_turns(*overall[1:]), "×", at_least=15)
    for name in list(ratios)[1:]:
        report(f"{name}, over the fastest peer's", ratios[name], "×", at_least=5)
    finish()

"""Sentences that the terminal and the page share."""

import shlex

from ..audits.advice import CASES, device_refusals, listed
from ..audits.plan import Plan
from ..audits.result import Audit
from ..core.text import METRIC_NAMES, corrupt_users, figure, percent
from ..tasks import task_named
from ..tasks.shared.task import Words

ATTACK_MEANINGS = {
    "none": "everybody is honest",
    "input": "the forgers run the honest code on false data",
    "random": "they send uniformly random messages",
    "universal": "they forge so that the reports pass for honest ones on other data",
    "oblivious": "the slots are dealt, and they send the most harmful valid messages",
    "adaptive": "the same, but the attacker chooses its users, knowing all their coins and data",
    "informed": "they also read the running estimate before they send",
}


_METRIC_MEANINGS = {
    "gain": "The gain is the promoted labels' summed estimate, less their summed true share.",
    "loss": "The loss is the hidden string's true share, less its estimate if it is returned.",
    "alarm": "The alarm ratio is statistic over threshold: above 1, the test raises a false alarm.",
    "miss": "The miss ratio is threshold over statistic: above 1, the test misses the skew.",
}
_UNSET: tuple[object, ...] = (0, [], "none")


def words(task: str) -> Words:
    return task_named(task).words


def setting(audit: Audit) -> str:
    noun = words(audit.task).entry + "s" * (audit.domain_size != 1)
    stated = "stated " * any(finding.is_box for finding in audit.findings)
    return (
        f"{audit.users:,} users, {audit.domain_size:,} {noun}, {stated}ε = {audit.epsilon:g}, "
        f"{corrupt_users(audit.corrupt, audit.users)} forgers"
    ) + (" who see live results" if audit.live_results else "")


def task_settings(audit: Audit) -> dict[str, str]:
    """The task's own settings that are in force, by their names in the JSON."""

    def spell(value: object) -> str:
        if isinstance(value, list):
            nested = isinstance(value[0], list)
            return (" and " if nested else ", ").join(map(spell, value))
        return value if isinstance(value, str) else f"{value:,}".removesuffix(".0")

    return {name: spell(value) for name, value in audit.settings.items() if value not in _UNSET}


def metric(audit: Audit) -> str:
    return METRIC_NAMES[audit.metric]


def breakdown(share: float | None) -> str:
    return "never" if share is None else percent(share)


SLOTS = (
    "A slot is a user's number, which fixes its public coins. The collector deals slots at random. "
    "An attacker who can pick or foresee them does more harm."
)


def legend(audit: Audit) -> list[str]:
    trials = f"the median of {audit.trials} trials" if audit.trials > 1 else "from one trial"
    meaning = _METRIC_MEANINGS.get(audit.metric) or words(audit.task).error
    said = [meaning] if meaning else []
    said.append(
        '"honest" is the error with no forgers, and "attack" is the error under the strongest '
        f"attack that we know. Both are measured ({trials})."
    )
    if any(finding.certified_error is not None for finding in audit.findings):
        said[-1] += f' "proved" holds against every attack, with {_confidence(audit)} confidence.'
    runs = [finding.name for finding in audit.findings if finding.collectable]
    if 0 < len(runs) < len(audit.findings):
        said.append(f"A campaign can run {listed(runs, 'and')}. The others are for comparison.")
    return [*said, SLOTS]


def simulation(audit: Audit) -> str:
    real = [finding.name for finding in audit.findings if finding.simulation == "devices"]
    if len(real) == len(audit.findings):
        return "The trials ran the real device code for every user."
    drawn = "The trials drew the reports' totals from their probability distributions"
    if real:
        return f"{drawn}, but ran the device code of {listed(real, 'and')}."
    return f"{drawn}. --simulation devices runs the real device code, and can be far slower."


def attack_meanings(audit: Audit) -> dict[str, str]:
    meanings = {attack: ATTACK_MEANINGS[attack] for attack in audit.findings[0].errors}
    if any(finding.is_box for finding in audit.findings):
        meanings["random"] += ". For a black box, they send honest messages for random values"
        meanings["oblivious"] += ". For a black box, those are the best that the audit found"
    if audit.live_results:
        meanings["informed"] += (
            f". This column is for when {CASES[audit.adversary]}, and the first table "
            "counts it for both"
        )
    return meanings


def detailed_legend(audit: Audit) -> list[str]:
    said = [
        f"Breakdown is the share of forgers at which the {metric(audit)} reaches "
        f"{audit.tolerance:g}, with slots that are dealt or chosen."
    ]
    best = audit.best
    if best.universal is None:
        return said
    passes = "Here no real data gives those reports, so a server that looked could notice it."
    if (distance := best.universal["distance"]) is not None:
        passes = (
            f"Here its reports pass for honest ones on data that is {figure(distance)} from the "
            "truth, so no detector can notice it."
        )
    aim = f"The universal attack on {best.name} aims to go unseen, and not to do the most harm."
    return [*said, f"{aim} {passes}"]


def notes(audit: Audit) -> list[str]:
    """What there is to say about single protocols."""
    said = [note for finding in audit.findings for note in finding.notes]
    chosen = audit.featured
    if chosen.top_found is None:
        return said
    found = [repr(text) for text, there in chosen.top_found.items() if there]
    missed = [repr(text) for text, there in chosen.top_found.items() if not there]
    strings = f"Of the {len(chosen.top_found)} most common strings, {chosen.name} found "
    strings += f"{', '.join(found) or 'none'} in a typical attacked trial."
    return [strings + (f" It missed {', '.join(missed)}." if missed else ""), *said]


def next_step(result: Audit | Plan) -> tuple[str, str] | None:
    """A sentence, and the command that it introduces."""
    adversary = result.adversary if result.next_command else "oblivious"
    if (command := result.command_against(adversary)) is None:
        return None
    is_for_both = all(result.command_against(other) == command for other in CASES)
    case = "in either case" if is_for_both else f"for when {CASES[adversary]}"
    said = [f"This starts a campaign with {result.use_against(adversary)}, {case}."]
    if adversary == "oblivious" and not _rests_on_adaptive(result):
        said.append("When you estimate, pass --adversary oblivious too.")
    words = shlex.split(command)
    if "--domain-size" in words and task_named(result.task).reads == "labels":
        said.append("For named labels, put --labels FILE in place of --domain-size.")
    elif "--labels" in words or "--label" in words:
        said.append("A campaign is public, so these labels must be no secret.")
    elif "--max-bytes" in words and isinstance(result, Audit):
        said.append("A campaign is public, so set --max-bytes to a limit that is no secret.")
    if isinstance(result, Audit):  # a plan's verdict says so
        said += device_refusals(result.epsilon, vars(result.asked).get("delta", 0))
    return " ".join(said), command


def _rests_on_adaptive(result: Audit | Plan) -> bool:
    if isinstance(result, Plan):
        return result.offers["oblivious"].rests_on_adaptive
    use = result.choices["oblivious"].use
    return use is not None and use.rests_on_adaptive


def plan_setting(plan: Plan) -> str:
    users = "2^40" if plan.users is None else f"{plan.users:,}"
    size = f", domain size {plan.domain_size:,}" if plan.domain_size else ""
    return f"{users} users{size}, ε = {plan.epsilon:g}, {percent(plan.corrupt_share)} forgers"


def plan_legend(plan: Plan) -> list[str]:
    said = [
        '"honest" is a forecast of the error with no forgers. "proved" holds for any data and '
        f"against every attack, with {_confidence(plan)} confidence.",
        f"The table is for when {CASES[plan.adversary]}; --adversary picks the case. A plan goes "
        "by proof alone, so an audit of real data may pass where a plan does not.",
        SLOTS,
    ]
    if plan.users not in (None, plan.offers[plan.adversary].threat.users):
        fewer = f"The table is for the {plan.users:,} users that {plan.recommended} needs."
        said.insert(0, f"{fewer} No campaign runs it, and those that do run need more.")
    return said


def _confidence(result: Audit | Plan) -> str:
    return f"{result.confidence * 100:.10g}%"


def lower_bound(plan: Plan) -> str:
    terms = plan.lower_bound_terms
    if terms is None:
        return "The paper's lower bound does not apply: it needs n ≥ 931, m ≤ n/8, δ = 0 and μ ≤ 1."
    return (
        f"No protocol can rule out an error of {figure(plan.lower_bound)}. The paper's "
        f"{terms['source']} gives two populations that forgers can make look alike, so that any "
        "protocol errs by that much on one of them, with probability "
        f"1/{1 / terms['probability']:.0f} or more. That is rarer than the failures that a "
        f"{_confidence(plan)} certificate allows, and it is about a population and not your users, "
        f"so the two do not compare directly. It needs {terms['conditions']}."
    )

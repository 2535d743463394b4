"""Who gets which question, and the law of each user's message."""

import math
from collections import Counter

import numpy as np
import plain
import pytest
from chance import assert_binomial
from surveys import BODY, DIE, EVERY_TASK, HAPPY, PET, WAIT, WORD, alone, survey

import robust_ldp as rl
from robust_ldp.core.coins.private import PrivateCoins
from robust_ldp.device.client import device_message

SEED, EPSILON = 2**127 + 12345, 1.0
HAAR = WAIT | {"branches": 2}
QUESTIONS = [PET, HAPPY, HAAR, BODY, DIE, WORD]
ONE_USER = {"pet": "dog", "happy": True, "wait": 33, "body": [100, 100], "die": 4, "word": "a"}


def user_of(number):
    return next(u for u in range(999, 2000) if plain.question(SEED, u, [1] * 6) == number)


@pytest.mark.parametrize(
    "weights", [[1], [1, 1, 1], [0.1, 0.2, 0.7, 1e-3], [1e3, 1e-3], [0.3] * 64]
)
def test_each_users_question_is_the_one_that_the_format_gives(weights):
    questions = [HAPPY | {"name": f"q{i}", "weight": w} for i, w in enumerate(weights)]
    protocol = survey(questions, seed=SEED).protocol
    users = [*range(200), 2**32, 2**40 - 1]
    expected = [plain.question(SEED, user, weights) for user in users]
    assert protocol.question_of(np.array(users)).tolist() == expected
    counts = np.bincount(protocol.question_of(np.arange(200_000)), minlength=len(weights))
    assert_binomial(counts, 200_000, np.array(weights) / sum(weights), "users of each question")


def true_message(number, user, epsilon=EPSILON):
    """The message before randomized response, and the number of messages."""
    seed = plain.question_seed(SEED, number)
    if number == 0:
        return plain.bucket(seed, 1, user, 4), 4
    if number == 1:
        return 1, 2
    if number == 2:  # its own tests derive a tree's message; here it must only be that one
        own = alone(survey(QUESTIONS, 30.0, SEED), 2)
        return own.randomize(33, user).messages[0], 2
    if number == 3:
        return 1 - plain.group(seed, user, 2), 2  # the age is at its top, and the height at its low
    if number == 4:
        return (1 + plain.half(seed, plain.group(seed, user, 4), 4, 6)) // 2, 2
    buckets = 16 if epsilon > 2.3 else 4
    return plain.string_bucket(seed, "a", user, 1, None, buckets), buckets


@pytest.mark.parametrize("number", range(6), ids=list(ONE_USER))
def test_a_users_message_is_randomized_response_with_the_whole_epsilon(number):
    campaign, user, draws = survey(QUESTIONS, EPSILON, SEED), user_of(number), 200_000
    message, options = true_message(number, user)
    coins = PrivateCoins(np.random.default_rng(number))

    def counts(value):
        data = campaign.question.fit([value])[0].repeat(draws)
        sent = campaign.protocol.make_messages(data, np.full(draws, user), coins)
        return np.bincount(sent, minlength=options)

    law = np.where(np.arange(options) == message, math.exp(EPSILON), 1)
    law /= law.sum()
    name = QUESTIONS[number]["name"]
    assert_binomial(counts(ONE_USER), draws, law, "with all values")
    assert_binomial(counts({name: ONE_USER[name]}), draws, law, "with no other value")
    uniform = np.full(options, 1 / options)
    assert_binomial(counts(ONE_USER | {name: None}), draws, uniform, "with all but this value")


class Watched(dict):
    read = ()

    def get(self, key):
        self.read += (key,)
        return super().get(key)


@pytest.mark.parametrize("number", range(6), ids=list(ONE_USER))
def test_a_client_reads_only_the_value_of_its_own_question(number):
    campaign, user, name = survey(QUESTIONS, 30.0, SEED), user_of(number), QUESTIONS[number]["name"]
    values = Watched(dict.fromkeys(ONE_USER, object()) | {name: ONE_USER[name]})
    assert device_message(campaign, user, values) == true_message(number, user, 30.0)[0]
    assert values.read == (name,)


@pytest.mark.parametrize("value", [{}, {"pet": None}, {"pet": "yak"}, {"pet": [[]]}, "dog", None])
def test_a_client_with_no_fitting_value_sends_its_questions_uniform_message(value):
    campaign, user = survey([*QUESTIONS[:5], WORD], 30.0, SEED), user_of(0)
    sent = Counter(device_message(campaign, user, value) for _ in range(200))
    assert set(sent) == set(range(4))  # though another question has 16 messages
    assert_binomial(list(sent.values()), 200, [1 / 4] * 4, "the messages")


def test_a_name_is_found_however_its_accents_are_composed():
    campaign = survey([HAPPY | {"name": "gene\u0301"}], 30.0)
    assert campaign.to_dict()["questions"][0]["name"] == "gené"
    for name in ("gené", "gene\u0301"):
        assert [device_message(campaign, user, {name: True}) for user in range(30)] == [1] * 30
        assert campaign.randomize({name: [True] * 30}).messages.all()


def test_a_message_that_the_users_question_lacks_is_invalid_and_keeps_its_turn():
    campaign, users = survey([PET, HAPPY], seed=SEED), list(range(100))
    narrow = sum(plain.question(SEED, user, [1, 1]) for user in users)
    reports = rl.Reports([*users, *users, -1, 7, 8], [3] * 100 + [1] * 100 + [3, "x", 4])
    result = rl.estimate(campaign, reports)
    rejected = {"invalid_message": narrow + 2, "invalid_user": 1, "repeat": 100 - narrow}
    assert (result.rejected, result.users, result.unused) == (rejected, 100, narrow + 2)
    assert result.questions["happy"].reports == narrow


def test_the_campaign_spells_out_every_default(tmp_path):
    given = [question | {"tolerance": 0.5} for question in EVERY_TASK]
    campaign = rl.Campaign.create("survey", 1.0, slots=1000, questions=given)
    fields = campaign.to_dict()
    assert list(fields) == ["format", "task", "epsilon", "public_seed", "slots", "questions"]
    assert fields["format"] == 2
    for question, stored in zip(EVERY_TASK, fields["questions"], strict=True):
        settings = {key: value for key, value in question.items() if key != "name"}
        own = rl.Campaign.create(epsilon=1.0, **settings).to_dict()
        keys = {key: value for key, value in own.items() if key == "task" or key not in fields}
        assert stored == {"name": question["name"], "weight": 1.0, **keys}
    campaign.save(tmp_path / "c.json")
    assert rl.Campaign.load(tmp_path / "c.json").id == campaign.id

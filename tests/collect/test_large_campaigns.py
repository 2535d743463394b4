"""Very many labels work, or are refused with the true cause."""

import pytest
from surveys import HAPPY, toml

import robust_ldp as rl

LABELS = [f"étiquette {number}" for number in range(50)]


@pytest.fixture
def saved(tmp_path):
    campaign = rl.Campaign.create("histogram", 1, labels=LABELS)
    campaign.save(tmp_path / "c.json")
    return campaign, tmp_path / "c.json"


def limit(monkeypatch, size):
    monkeypatch.setattr("robust_ldp.collect.campaign.MAX_CAMPAIGN_BYTES", size)


def test_a_campaign_is_written_only_if_it_can_be_read(saved, monkeypatch, tmp_path):
    campaign, path = saved
    limit(monkeypatch, path.stat().st_size)
    campaign.save(tmp_path / "fits.json")
    assert rl.Campaign.load(tmp_path / "fits.json").id == campaign.id
    limit(monkeypatch, path.stat().st_size - 1)
    with pytest.raises(rl.InputError, match="fewer or shorter labels"):
        campaign.save(tmp_path / "large.json")
    assert not (tmp_path / "large.json").exists()
    assert rl.Campaign.load(path).id == campaign.id  # only its last line break is over the limit


def test_a_file_that_is_too_large_is_not_called_cut_off(saved, monkeypatch):
    limit(monkeypatch, 500)
    with pytest.raises(rl.InputError, match=r"too large for a campaign.* at most 500 bytes"):
        rl.Campaign.load(saved[1])


def test_questions_beyond_the_size_limit_are_not_dropped(cli, monkeypatch, tmp_path):
    (tmp_path / "q.toml").write_text(toml([HAPPY, HAPPY | {"name": "glad"}]))
    monkeypatch.setattr("robust_ldp.tasks.surveys.entries._MAX_FILE_BYTES", len(toml([HAPPY])))
    done = cli("init", "c.json", "--epsilon", 1, "--questions", "q.toml")
    assert done.returncode == 2
    assert "more than a campaign can hold" in done.stderr

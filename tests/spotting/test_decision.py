import pytest

from spotter.spotting.decision import sensitivity_needed, tier_for


@pytest.mark.parametrize(
    ("score", "is_routine_talk", "tier"),
    [
        (0.9, False, "alert"),
        (0.9, True, "review"),
        (0.5, False, "review"),
        (0.5, True, "ignored"),
        (0.2, False, "ignored"),
    ],
)
def test_one_doubt_goes_to_review_and_two_do_not(score, is_routine_talk, tier):
    assert tier_for(sensitivity_needed(score), 0.5, "emergency", is_routine_talk) == tier

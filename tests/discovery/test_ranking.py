"""How often the right service is among the first three, out of more than 500."""

import pytest

from tests.support.ranking import HELD_BACK_QUERIES, HELD_BACK_REQUESTS, TUNING, services, top_three_share


def test_the_labels_name_real_services_and_the_held_back_ones_were_never_tuned_for():
    names = [name for name, _ in services()]
    tuned_for, held_back = (set().union(*(right for _, right in each)) for each in (TUNING, HELD_BACK_QUERIES))
    assert len(set(names)) == len(names) >= 500
    assert tuned_for | held_back <= set(names) and not tuned_for & held_back


async def test_nine_in_ten_held_back_queries_as_a_model_sends_them(rig):
    assert await top_three_share(rig, HELD_BACK_QUERIES) >= 0.9


async def test_three_in_four_held_back_requests_in_a_persons_own_words(rig):
    """Some need knowledge of the world, which is why the tool asks the model for the kind of service."""
    assert await top_three_share(rig, HELD_BACK_REQUESTS) >= 0.75


@pytest.mark.slow
async def test_nine_in_ten_of_the_requests_that_it_was_tuned_on(rig):
    assert await top_three_share(rig, TUNING) >= 0.9

import numpy as np
import pytest

from svito_dist.scoring.evaluation import common_ground, evaluations
from tests.scoring.synthetic import make_results


def bits(rows):
    return np.array([[mark == "1" for mark in row] for row in rows.split()])


@pytest.mark.parametrize(
    ("scored", "models", "days"),
    [
        ("111111 110111 111110", "111", "110110"),
        ("111111 000000", "10", "111111"),
        ("000011 111111 111101", "011", "111101"),
        ("111000 000111", "10", "111000"),
        ("100001 100001", "11", "100001"),
        ("000000 000000", "00", "000000"),
    ],
)
def test_common_ground(scored, models, days):
    found_models, found_days = common_ground(bits(scored))
    assert (found_models == bits(models)[0]).all()
    assert (found_days == bits(days)[0]).all()


@pytest.mark.parametrize(
    ("exposures", "headline"), [((1, 1.5, 2, 3), 2), ((1.3, np.inf), 1.3), ((np.inf,), np.inf), ((1.6, 1), 1.6)]
)
def test_headline_exposure(exposures, headline):
    assert evaluations(make_results(exposures=exposures))[0].headline_exposure == headline

import numpy as np
import pytest

from svito_dist.report.splits import guessed_returns
from svito_dist.report.verdict import findings, opening
from svito_dist.scoring.evaluation import evaluations
from tests.scoring.synthetic import close_to_close, fail, make_results, with_trading


def verdict(results):
    found = evaluations(results)
    paragraphs = [*opening(found[0], guessed_returns(results, found[0])), *findings(found)]
    return " ".join(f"{paragraph.lead} {paragraph.text}" for paragraph in paragraphs)


def test_it_says_what_is_significant_and_what_is_not():
    text = verdict(make_results())
    assert "No clear winner. No model leads every rival significantly" in text
    assert " gave " not in text
    assert "On QLIKE, good is significantly better than poor. Its lead over close could be chance." in text
    assert "more than 15% above the prediction of poor (1.2" in text
    assert "Read with care" not in text


def test_accuracy_and_risk_can_have_different_winners():
    results = make_results().sel(model=["good", "poor"])
    results["risk"][1] *= 0.5
    text = verdict(results)
    assert "good gave the most accurate forecasts; poor gave the lowest open-to-close risk. Each lead is" in text
    assert "In volatility there is no clear winner." in text
    assert "On portfolio variance, poor is significantly better than every other model." in text


@pytest.mark.parametrize(
    ("period", "predicted", "bound"),
    [
        (lambda results: results, "11.11% predicted from open to close", "the normal 99% bound of that prediction"),
        (close_to_close, "11.11% predicted.", "its 99% value at risk"),
    ],
)
def test_it_leads_with_what_the_holder_saw(period, predicted, bound):
    results = make_results(models=["only"], n_days=100)
    returns = np.where(np.arange(100) % 20 == 3, -0.02, 0.005)
    returns[43] = -0.03
    results["portfolio_return"][:], results["cost"][:], results["turnover"][:] = returns[:, None], 0.0, 0.25
    results["predicted_risk"][:] = 0.007 * np.sqrt(252)
    text = verdict(period(results))
    assert text.startswith(
        f"A holder saw a volatility of {returns.std(ddof=1) * 252**0.5:.2%} a year, against {predicted}"
    )
    assert f"Losses broke {bound} on 5 of 100 days, against 1.0 expected: significantly too many." in text
    assert "The worst day was -3.00%, on 2024-03-01" in text
    assert "traded 25.0% of its value a day, which would cost 3.1% a year at 5 bp and 12.6% a year at 20 bp" in text


def test_close_to_close_it_is_returns_that_judge():
    results = close_to_close(make_results(models=["good", "poor"], n_days=200))
    results["loss"].loc[{"model": "poor", "metric": "log_likelihood"}] -= 1.0
    results["portfolio_return"][0] *= 1.5
    results["risk"][0] *= 0.1
    text = verdict(results)
    assert "poor gave the most accurate forecasts and the least volatile portfolio." in text
    assert "Risk was understated by good (1.59)." in text
    assert "far from the holder's" not in text


def test_periods_that_have_not_ended_are_no_failure():
    text = verdict(close_to_close(make_results(), horizon=5))
    assert "of 56 overlapping 5-day periods" in text
    assert "Read with care" not in text
    assert verdict(close_to_close(make_results(n_days=3), horizon=5)).startswith("No period of 5 days has ended yet.")


def test_an_open_to_close_figure_far_from_the_holders_is_said_before_any_winner():
    results = make_results()
    assert "far from the holder's" not in verdict(results.assign(risk=results["risk"] * 0 + 0.11))
    top = verdict(results.assign(risk=results["risk"] * 0 + 0.046)).partition("No clear winner")[0]
    assert "far from the holder's. The portfolio of" in top
    assert "open-to-close risk of 4.60%" in top
    assert "--period close-to-close" in top


def test_a_guessed_split_is_named_only_if_it_was_held():
    results = make_results()
    results["weights"] = results["weights"] * 0
    results.attrs["suspected_splits"] = [{"day": "2024-01-05", "asset": "A6", "overnight": np.log(0.25)}]
    assert "rest on a guess" not in verdict(results)
    results["weights"][1, 3, :, 6] = 0.1
    assert "Returns on 1 day rest on a guess" in verdict(results)
    assert "A6 on 2024-01-05 was real, that adds -7.50% to the day's return of close" in verdict(results)
    results.attrs["suspected_splits"][0]["kind"] = "jump"
    assert "A6 on 2024-01-05 was not real, that adds +7.50%" in verdict(results)


def test_a_partial_day_forced_trades_and_models_left_out_come_before_the_ranking():
    results = with_trading(close_to_close(make_results()))
    results["limits_first"][2, 4:6] = 1
    results.attrs |= {"partial_last_day": True, "left_out_models": {"dcc-nl": "too large"}, "warnings": ["Mind X."]}
    top = verdict(results).partition("No clear winner")[0]
    assert all(
        part in top for part in ["partial. The prices of 2024-03-25", "poor (2 days)", "dcc-nl could", "Mind X."]
    )


def test_a_portfolio_of_a_few_assets_is_flagged_only_in_a_wide_universe():
    results = make_results(n_days=5)
    results["effective_assets"][:] = 3.2
    assert "effective assets" not in verdict(results)
    assert "rests on 3.2 effective assets" in verdict(results.assign(universe_size=("day", [300] * 5)))


def test_identical_models_are_not_separated():
    results = make_results().isel(model=[0, 0]).assign_coords(model=["one", "twin"])
    assert "one is not significantly better than any other model" in verdict(results)


def test_a_leader_that_changes_with_the_origin_is_named():
    results = make_results(later_origins=[140])
    results["loss"][1, :40] += 0.2
    results["loss"][1, 40:] -= 0.1
    assert "it is close from origin 140" in verdict(results)


def test_what_weakens_the_comparison_is_said_up_front():
    results = fail(make_results(), "close", [1, 2, 3])
    results["status"][0, 10:15] = "fell back"
    results["unscored_weight"][:] = 0.04
    cautions = verdict(results).partition("No clear winner")[0]
    assert all(part in cautions for part in ["leaves out 3 days", "good (5 days)", "4.0%"])

from svito_dist.report.verdict import findings, headline
from svito_dist.scoring.evaluation import evaluations
from tests.scoring.synthetic import fail, make_results


def verdict(results):
    found = evaluations(results)
    return " ".join(f"{paragraph.lead} {paragraph.text}" for paragraph in [headline(found[0]), *findings(found)])


def test_it_says_what_is_significant_and_what_is_not():
    text = verdict(make_results())
    assert text.startswith("good gave the most accurate forecasts, and the least risky portfolio. Neither lead")
    assert "On QLIKE, good is significantly better than poor. Its lead over close could be chance." in text
    assert "more than 15% above the prediction of poor (1.2" in text
    assert "Read with care" not in text


def test_accuracy_and_risk_can_have_different_winners():
    results = make_results().sel(model=["good", "poor"])
    results["risk"][1] *= 0.5
    text = verdict(results)
    assert text.startswith("good gave the most accurate forecasts, and poor the least risky portfolio. Both leads")
    assert "On portfolio variance, poor is significantly better than every other model." in text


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
    cautions = verdict(results).partition("Read with care.")[2]
    assert all(part in cautions for part in ["leaves out 3 days", "good (5 days)", "4.0%"])

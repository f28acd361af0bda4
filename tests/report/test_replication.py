import pandas as pd

from svito_dist.report.replication import agreement, replication_page

FORECASTS = pd.DataFrame(
    [
        (125, 390, "sv-poet", "spectral", 11.4, 0.1, 10.0),
        (125, 390, "poet", "spectral", 40.0, 4.0, 30.0),
        (125, 390, "sv-poet", "relative_frobenius", 23.0, 0.1, 64.0),
        (125, 390, "poet", "relative_frobenius", 110.0, 1.0, 106.0),
    ],
    columns=["days", "bars", "model", "metric", "mean", "se", "paper"],
)


def test_an_error_is_close_by_its_share_or_by_its_standard_errors():
    spectral, relative, best = agreement(FORECASTS)
    assert spectral.startswith("Spectral errors: 2 of 2")
    assert relative.startswith("Relative Frobenius errors: 1 of 2")
    assert best.endswith("sv-poet in 1 of 1 cell.")


def test_the_page_sets_the_papers_figure_beside_ours():
    parameters = FORECASTS[:1].assign(parameter="beta0", mean=0.1234, se=0.01, paper=0.156)
    page = replication_page(FORECASTS, parameters, assets=200, repeats=5, seed=0, notes=["poet fell back."])
    for text in ("23.0", "±0.1 [64.0]", "±0.010 [0.156]", "poet fell back.", "5 repeats a cell"):
        assert text in page

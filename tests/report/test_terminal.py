import io

from rich.cells import cell_len

from svito_dist.report.terminal import print_summary
from tests.scoring.synthetic import close_to_close, fail, make_results, with_trading


def test_figures_and_names_are_whole_within_80_columns(capsys):
    names = ["sv-poet(factors=10,threshold=sector,window=252)", "aggregated-garch-ito", "[bold]模型[/bold]"]
    results = fail(make_results(models=names, later_origins=[120]), names[2], [4])
    results["loss"][2] *= -1e4
    print_summary(results)
    printed = capsys.readouterr().out
    assert max(map(cell_len, printed.splitlines())) <= 80
    words = " ".join(printed.split())
    for index, name in enumerate(names):
        spectral, frobenius, largest, qlike = results["loss"].values[index, 20:].mean(axis=0)
        risk = results["risk"].values[index, 20:, 2].mean()
        assert f"{name} {qlike:.4f} {spectral:.4f} {frobenius:.4f} {largest:.4f} {risk:.2%}" in words
    assert f"Days failed: {names[2]} (1)." in words


def test_names_cannot_command_or_crash_the_terminal(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr("sys.stdout", terminal)
    print_summary(make_results(models=["a\x1b[2Jb", "modèle"], n_days=3))
    terminal.seek(0)
    printed = terminal.read()
    assert "\x1b" not in printed
    assert r"a\x1b[2Jb" in printed
    assert r"mod\xe8le" in printed


def test_close_to_close_the_holder_comes_first_and_every_rule_has_a_row(capsys):
    results = with_trading(close_to_close(make_results(models=["nonlinear-shrinkage", "hybrid"]), horizon=5))
    print_summary(results)
    printed = capsys.readouterr().out
    assert printed.lstrip().startswith("A holder saw")
    assert max(map(cell_len, printed.splitlines())) <= 80
    volatility = results["portfolio_return"].values[1, :, 2].std(axis=0, ddof=1) * 252**0.5
    words = " ".join(printed.split())
    assert f"hybrid {volatility[0]:.2%} 11.11%" in words
    assert f"rate 0.2 {volatility[1]:.2%}" in words.partition("hybrid rate 1")[2].partition("budget")[0]


def test_nothing_scored(capsys):
    print_summary(fail(make_results(models=["only"]), "only", slice(None)))
    assert "No model gave a forecast" in capsys.readouterr().out

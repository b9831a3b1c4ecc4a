"""What the pictures draw, read back from their axes."""

import sys

import numpy as np
import pytest
import QuantLib as ql
from matplotlib import pyplot
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import ql_fgt
from ql_fgt import FgtCallableBondEngine, FgtError, FgtSwaptionEngine, plot
from tests.support.calibration_market import Market
from tests.support.desk import Desk
from tests.support.exposure_cases import MODELS, TRADES, bond
from tests.support.releases import g2_bond


def drawn(result, *args, **kwargs):
    ax = Figure().subplots()
    assert plot(result, *args, ax=ax, **kwargs) is ax
    ax.figure.draw_without_rendering()
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def rate_move(desk, time, years, bond_price):
    """A zero rate less today's forward, in basis points."""
    forward = desk.discount.discount(time + years) / desk.discount.discount(time)
    return 1e4 * np.log(forward / bond_price) / years


def test_the_boundary_runs_through_the_engines_points_in_quantlibs_rates():
    desk = Desk()
    result = FgtSwaptionEngine(desk.g2).calculate(desk.swaption())
    date, time = result.exercise_dates[1], desk.discount.timeFromReference(result.exercise_dates[1])
    ax = drawn(result, date=date)
    (contour,) = (item for item in ax.collections if isinstance(item, ContourSet) and not item.filled)
    line = contour.get_paths()[0].vertices
    x, y = line[np.argsort(line[:, 0])].T
    short, long = np.transpose(
        [
            [
                rate_move(desk, time, years, g2_bond(desk.g2, time, time + years, state))
                for years in (1e-5, 10)
            ]
            for state in result.exercise_boundaries[1]
        ]
    )
    inside = (x[0] < short) & (short < x[-1])
    assert inside.sum() > 3
    np.testing.assert_allclose(np.interp(short[inside], x, y), long[inside], atol=0.2)
    assert date.ISO() in ax.get_title()
    assert result.exercise_dates[result.exercise_probabilities.argmax()].ISO() in drawn(result).get_title()


def test_one_factor_shows_every_date():
    desk = Desk()
    result = FgtSwaptionEngine(desk.hull_white).calculate(desk.swaption())
    times, moves = np.concatenate(
        [line.get_xydata() for line in drawn(result).lines if line.get_marker() == "o"]
    ).T
    np.testing.assert_allclose(
        times, [desk.discount.timeFromReference(date) for date in result.exercise_dates]
    )
    drifts = (0.008 * -np.expm1(-0.05 * times) / 0.05) ** 2 / 2
    np.testing.assert_allclose(moves, 1e4 * (np.ravel(result.exercise_boundaries) + drifts), atol=1.0)


@pytest.mark.parametrize("name", MODELS)
def test_a_bonds_boundary_under_every_model(name):
    desk = Desk()
    result = FgtCallableBondEngine(MODELS[name](desk), tolerance=1e-6).calculate(bond(desk, 101.0, 99.5))
    assert {"issuer calls", "holder exercises"} < set(
        legend(drawn(result, date=result.exercise_dates[2].to_date()))
    )


@pytest.mark.parametrize("name", ["european", "american", "collared"])
def test_other_trades_and_schemes(name):
    desk = Desk()
    scheme = ql_fgt.PaperScheme(intervals=100) if name == "european" else None
    result = FgtSwaptionEngine(desk.g2, scheme=scheme).calculate(TRADES[name](desk))
    assert "holder exercises" in legend(drawn(result))
    assert len(drawn(result, "probabilities").patches) == len(result.exercise_dates)


def test_probabilities_by_owner():
    desk = Desk()
    result = FgtCallableBondEngine(desk.g2).calculate(bond(desk, 101.0, 99.5))
    puts, calls = (
        np.array([bar.get_height() for bar in bars]) for bars in drawn(result, "probabilities").containers
    )
    assert calls[calls > 0] == pytest.approx(100 * result.call_probabilities[result.call_probabilities > 0])
    assert puts.sum() + calls.sum() == pytest.approx(100 * result.exercise_probabilities.sum())


def test_exposure_ladder_and_fit():
    desk = Desk()
    engine = FgtSwaptionEngine(desk.g2)
    profile = ql_fgt.exposure(desk.swaption(), engine, [desk.start, desk.start + 500], 200, quantile=0.975)
    lines = {line.get_label(): list(line.get_ydata()) for line in drawn(profile).lines}
    assert (lines["PFE at 97.5%"], lines["discounted ENE"]) == (list(profile.pfe), list(profile.ene))
    assert list(profile.epe) in lines.values()

    risk = ql_fgt.risk(desk.swaption(), engine, [desk.shift, desk.basis])
    ax = drawn(risk, labels=["level", "basis"])
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(risk.quote_deltas / 1e4)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["level", "basis"]

    market = Market()
    report = ql_fgt.calibrate(ql.HullWhite(market.discount), market.matrix(years=(1, 5)))
    lines = {line.get_label(): line.get_ydata() for line in drawn(report).lines}
    assert lines["market"] == pytest.approx([72, 78, 80, 77])
    assert lines["model"] == pytest.approx(1e4 * report.model_vols)


def test_a_vega_matrix_is_a_heat_map():
    desk = Desk()
    names = ["vol 18m x 10Y", "2Yx2Y", "1Y x 10Y", "1Y x 2Y"]
    vols = {name: ql.SimpleQuote(0.008) for name in names}  # a Gsr's, to have a delta for each
    steps = [desk.today + days for days in (500, 900, 1200)]
    model = ql.Gsr(desk.discount, steps, list(map(ql.QuoteHandle, vols.values())), [ql.makeQuoteHandle(0.02)])
    engine = FgtSwaptionEngine(model)
    book = ql_fgt.risk([desk.swaption(), None], engine, {"level": desk.shift} | vols)
    with pytest.raises(FgtError, match="without_errors"):
        plot(book)
    book = book.without_errors()
    assert [label.get_text() for label in drawn(book).get_xticklabels()] == ["level"]
    a, b, c, d = book.quote_deltas[1:] / 1e4
    for ax in (drawn(book, "vegas"), drawn(ql_fgt.risk(desk.swaption(), engine, vols))):
        np.testing.assert_allclose(
            ax.images[0].get_array().filled(np.nan), [[d, c], [np.nan, a], [b, np.nan]]
        )
        assert [label.get_text() for label in ax.get_yticklabels()] == ["1Y", "18M", "2Y"]
        assert [label.get_text() for label in ax.get_xticklabels()] == ["2Y", "10Y"]
    with pytest.raises(FgtError, match="no vegas"):
        plot(ql_fgt.risk(desk.swaption(), engine, [desk.shift]), "vegas")


def test_a_figure_is_made_only_if_there_is_something_to_draw(monkeypatch):
    pyplot.switch_backend("agg")
    desk = Desk()
    engine, swaption = FgtSwaptionEngine(desk.g2), desk.swaption()
    result, risk = engine.calculate(swaption), ql_fgt.risk(swaption, engine, [desk.shift])
    simulated = ql_fgt.MonteCarloSwaptionEngine(desk.g2, paths=100).calculate(swaption)
    no_rights = ql_fgt.price_book([desk.swap()], engine)[0]
    for arguments, keywords, message in [
        ((swaption,), {}, "cannot plot Swaption"),
        ((result, "fit"), {}, "'boundary' or 'probabilities'"),
        ((result,), {"date": desk.today}, "one of the exercise dates"),
        ((result,), {"date": [1]}, "one of the exercise dates"),
        ((result,), {"labels": ["a"]}, "`labels` does not apply"),
        ((result,), {"ax": Figure()}, "one matplotlib Axes"),
        ((risk,), {"labels": ["a", "b"]}, "list of 1 names"),
        ((ql_fgt.risk(swaption, engine),), {}, "some quotes"),
        ((simulated,), {}, "no exercise boundary"),
        ((no_rights,), {}, "no boundary"),
        ((no_rights, "probabilities"), {}, "no probabilities"),
    ]:
        with pytest.raises(FgtError, match=message):
            plot(*arguments, **keywords)
    assert not pyplot.get_fignums()
    assert plot(simulated, "probabilities").figure is pyplot.gcf()
    pyplot.close()
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(FgtError, match="need matplotlib"):
        plot(result)

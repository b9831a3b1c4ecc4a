"""G2 fitted to a whole matrix of made-up vols: `python -m benchmarks.whole_matrix`.

The time to fit 42 SOFR swaptions, the time for risk through that fit, and what a penalty does to a run of daily fits.
"""

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtSwaptionEngine, calibrate, risk
from ql_fgt._fit.least_squares.space import in_units
from ql_fgt._readers.models import model_reader
from tests.support.calibration_market import MATRICES, YEARS
from tests.support.dollar_desk import DollarDesk
from tests.support.quoted_matrix import QuotedMatrix

EXPIRIES, LENGTHS = (1, 2, 3, 5, 7, 10, 20), (1, 2, 5, 10, 20, 30)
DAYS, PENALTIES = 20, (0.0, 0.01, 0.03, 0.1)
DAILY_MOVE, CELL_NOISE = 0.01, 1e-4  # all vols walk by 1% a day, and each is quoted 1 bp off


def build_helpers(desk):
    terms = desk.sofr, ql.Period("1Y"), ql.Actual360(), ql.Actual360(), desk.curve
    kind = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
    for expiry in EXPIRIES:
        for length in LENGTHS:
            vol = ql.QuoteHandle(desk.vol_quotes[f"{expiry}Y x {length}Y"])
            ql.SwaptionHelper(
                ql.Period(expiry, ql.Years), ql.Period(length, ql.Years), vol, *terms, *kind
            ).marketValue()


def fit_rows(desk):
    theirs = seconds(lambda: build_helpers(desk), repeats=1)
    yield "QuantLib builds the 42 helpers", f"{theirs:.2f}", "1"
    for name, settings in {
        "`calibrate` reads and fits 42 swaptions": {},
        "with `penalty=0.01`": {"penalty": 0.01},
        "with a bound that is reached": {"bounds": {"reversion": (1e-3, None)}},
    }.items():
        ours = seconds(
            lambda model, swaptions, settings=settings: calibrate(
                model, swaptions, vols=desk.vols, **settings
            ),
            build=lambda: (ql.G2(desk.curve), desk.europeans(EXPIRIES, LENGTHS)),
            repeats=3,
        )
        yield name, f"{ours:.2f}", f"1/{theirs / ours:.0f}"


def risk_rows(desk):
    """Bumping is timed, and compared, on the three largest buckets of each kind."""
    swaptions, trade = desk.europeans(EXPIRIES, LENGTHS), desk.bermudan(20, 3)
    fitted, engine = (
        calibrate(desk.model, swaptions, vols=desk.vols).parameters,
        FgtSwaptionEngine(desk.model),
    )
    tight = FgtSwaptionEngine(desk.model, tolerance=1e-10)

    def bumped(quote, step=1e-5):
        value, prices = quote.value(), []
        for move in (step, -step):
            quote.setValue(value + move)
            calibrate(desk.model, swaptions, vols=desk.vols, restarts=0)
            prices.append(tight.calculate(trade).npv)
            desk.model.setParams(ql.Array(fitted.tolist()))
        quote.setValue(value)
        return (prices[0] - prices[1]) / (2 * step)

    for name, quotes in (("rates", list(desk.rates.values())), ("vols", list(desk.vol_quotes.values()))):

        def deltas(quotes=quotes):
            return risk(
                trade, engine, quotes, helpers=swaptions, vols=desk.vols, recalibrate=True
            ).quote_deltas

        ours, found = seconds(deltas, repeats=3), deltas()
        largest = np.argsort(-np.abs(found))[:3]
        gap = max(abs(bumped(quotes[place]) - found[place]) for place in largest) / np.abs(found).max()
        each = seconds(lambda quote=quotes[largest[0]]: bumped(quote), repeats=1)
        yield f"{len(quotes)} {name}", f"{ours:.2f}", f"{each * len(quotes):.1f}", f"{gap:.0e}"


def daily_fits(name, penalty, noise):
    """Each day's rmse, parameters on the penalty's scales, and prices. Each fit starts from the last."""
    market, random = QuotedMatrix(name), np.random.default_rng(0)
    swaptions, model = market.europeans(YEARS), ql.G2(market.discount)
    trades = market.bermudan(1, 10, 0.028), market.bermudan(10, 20, 0.028)
    calibrate(model, swaptions, vols=market.vols)
    vols, days, engine = (
        np.array([quote.value() for quote in market.cells.values()]),
        [],
        FgtSwaptionEngine(model, tolerance=1e-7),
    )
    for _ in range(DAYS):
        vols *= np.exp(DAILY_MOVE * random.normal())
        for quote, vol in zip(
            market.cells.values(), vols + noise * random.normal(size=len(vols)), strict=True
        ):
            quote.setValue(vol)
        report = calibrate(model, swaptions, vols=market.vols, penalty=penalty)
        place = in_units(model_reader(model).parameterisation(), report.parameters)
        days.append((report.rmse, place, [engine.calculate(trade).npv for trade in trades]))
    return map(np.array, zip(*days, strict=True))


def penalty_rows():
    """Means and ranges over the matrices. A price's jitter is the rms of its daily change, less that of a free fit to
    the same vols without their noise. So lagging behind the market counts too."""
    true_prices = {name: list(daily_fits(name, 0.0, 0.0))[-1] for name in MATRICES}
    for penalty in PENALTIES:
        figures = []
        for name in MATRICES:
            errors, places, prices = daily_fits(name, penalty, CELL_NOISE)
            move = np.linalg.norm(np.diff(places, axis=0), axis=1).mean()
            jitters = np.sqrt(np.mean(np.diff(prices - true_prices[name], axis=0) ** 2, axis=0))
            figures.append((100 * errors.mean(), move, *(1e4 * jitters)))
        yield (
            penalty,
            *(f"{each.mean():.2f} ({each.min():.2f} to {each.max():.2f})" for each in np.transpose(figures)),
        )


def main():
    desk = DollarDesk()
    print_table(["42 SOFR swaptions", "seconds", "ratio"], fit_rows(desk))
    print_table(["20nc3 Bermudan", "`risk`, s", "bump, refit and reprice, s", "gap"], risk_rows(desk))
    jitters = ["jitter of a 1y x 10y Bermudan, bp", "of a 10y x 20y, bp"]
    print_table(["penalty", "rmse, %", "daily move of the parameters", *jitters], penalty_rows())


if __name__ == "__main__":
    main()

"""30 bucket deltas and 5 parameter sensitivities of long_30y: `risk` beside bumping and repricing."""

import time

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table
from ql_fgt import FgtSwaptionEngine, risk
from ql_fgt._readers.market import Discounts
from tests.support.bootstrapped_market import Bootstrapped
from tests.support.reference_cases import CASES, RECEIVER, vanilla

YEARS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30)


class Rebuilds:
    """Has QuantLib rebuild its curves just before they are read, and keeps the time that takes.

    The time of `setValue`, in which QuantLib notifies its curves, helpers and coupons, stays in both routes.
    """

    def __init__(self, curve):
        self.seconds, read_discounts, rebuild = 0.0, Discounts.of_days, self._timed(curve.discount)

        def rebuild_and_read(*arguments):
            rebuild(1.0)
            return read_discounts(*arguments)

        Discounts.of_days = rebuild_and_read
        # When theta moves the evaluation date and back, each rate helper rebuilds its swap on the spot.
        ql.Settings.evaluationDate = ql.Settings.evaluationDate.setter(
            self._timed(ql.Settings.evaluationDate.fset)
        )
        ql.SavedSettings.__exit__ = self._timed(ql.SavedSettings.__exit__)

    def _timed(self, function):
        def timed(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            self.seconds += time.perf_counter() - start
            return result

        return timed

    def left_out(self, run):
        self.seconds, start = 0.0, time.perf_counter()
        result = run()
        return time.perf_counter() - start - self.seconds, result


def bumped(swaption, model, quotes, tolerance):
    """Central differences of the engine's own prices."""
    swaption.setPricingEngine(FgtSwaptionEngine(model, tolerance=tolerance))

    def difference(put, value, step):
        up, down = ((put(value + move), swaption.NPV())[1] for move in (step, -step))
        put(value)
        return (up - down) / (2 * step)

    params = list(model.params())

    def put_parameter(place):
        return lambda value: model.setParams([*params[:place], value, *params[place + 1 :]])

    deltas = [difference(quote.setValue, quote.value(), 2e-6) for quote in quotes]
    return deltas, [
        difference(put_parameter(place), value, 1e-3 * abs(value)) for place, value in enumerate(params)
    ]


def main():
    params = list(CASES["long_30y"]()[1].params())
    market = Bootstrapped(YEARS)
    rebuilds = Rebuilds(market.forecast)
    swaption = vanilla(RECEIVER, ql.Date(18, 6, 2025), 30, "1Y", 0.027, market.euribor, notice_days=5, skip=1)
    model = ql.G2(market.discount, *params)
    tight = bumped(swaption, model, market.quotes, 1e-11)

    def transposed():
        result = risk(swaption, FgtSwaptionEngine(model), market.quotes)
        return result.quote_deltas, result.parameter_sensitivities

    routes = {"bump and reprice": lambda: bumped(swaption, model, market.quotes, 1e-8), "risk": transposed}
    rounds = [[rebuilds.left_out(run) for run in routes.values()] for _ in range(15)]
    times = np.array([[spent for spent, _ in pair] for pair in rounds])
    speed_ups = np.median(times[:, :1] / times, axis=0)

    def rows():
        for name, spent, speed_up, (_, result) in zip(
            routes, np.median(times, axis=0), speed_ups, rounds[-1], strict=True
        ):
            gaps = (
                np.abs(np.subtract(*pair)).max() / np.abs(pair[1]).max()
                for pair in zip(result, tight, strict=True)
            )
            yield name, f"{spent * 1e3:.0f} ms", f"{speed_up:.1f}", *(f"{gap:.0e}" for gap in gaps)

    print_table(
        ("route", "time", "speed-up", "deltas: gap over largest", "parameters: gap over largest"), rows()
    )


if __name__ == "__main__":
    main()

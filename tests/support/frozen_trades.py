"""Trades that have once missed their tolerance. Their terms are in frozen_trades.json, so no generator changes them.

Dates there are days from today, and every nominal is 1.
"""

import json
from pathlib import Path

import QuantLib as ql

from ql_fgt import MultiLegOption
from tests.support.desk import quotes
from tests.support.random_trades import A360, INDEXES, TARGET, THIRTY, Case
from tests.support.reference_cases import PAYER, curve, schedule, set_today

FROZEN = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))


def frozen_case(name):
    terms, today = FROZEN[name], set_today(16, 6, 2025)
    discount, forecast = curve(today, terms["zeros"]), curve(today, terms["zeros"], terms["basis"])
    for handle in (discount, forecast):
        handle.enableExtrapolation()
    if "steps" in terms:  # a Gsr's parameters are its reversions and then its vols
        reversions, vols = (quotes(*half) for half in (terms["params"][:4], terms["params"][4:]))
        model = ql.Gsr(discount, [today + days for days in terms["steps"]], vols, reversions)
    else:
        model = ql.G2(discount, *terms["params"])
    return Case(_instrument(terms, today, forecast), model, terms["tolerance"], name)


def _instrument(terms, today, forecast):
    side, rate, index = terms["side"], terms["rate"], INDEXES[terms["index_months"]](forecast)
    fixed, floating = (
        schedule(today + terms["start"], terms["years"], f"{terms[key]}M", TARGET)
        for key in ("months", "index_months")
    )
    dates = [today + days for days in terms["exercise"]]
    exercise, pays = ql.BermudanExercise(dates), [side == PAYER, side != PAYER]

    def vanilla(fixed, floating):
        return ql.VanillaSwap(side, 1.0, fixed, rate, THIRTY, floating, index, 0.0, A360)

    def from_spot(date, tenor):
        start = TARGET.advance(date, 2, ql.Days)
        return ql.MakeSchedule(
            start, start + (fixed.endDate() - fixed.startDate()), tenor, calendar=TARGET, forwards=True
        )

    match terms["product"]:
        case "vanilla":
            return ql.Swaption(vanilla(fixed, floating), exercise)
        case "overnight":
            return ql.Swaption(
                ql.OvernightIndexedSwap(side, 1.0, fixed, rate, A360, ql.Estr(forecast), 0.0, 2), exercise
            )
        case "fixed length":
            return MultiLegOption.by_date(
                {
                    date: vanilla(from_spot(date, fixed.tenor()), from_spot(date, index.tenor()))
                    for date in dates
                }
            )
        case "floored":
            floored = ql.IborLeg([1.0], floating, index, floors=[rate - 0.01])
            return MultiLegOption([ql.FixedRateLeg(fixed, THIRTY, [1.0], [rate]), floored], pays, exercise)
    legs = [
        ql.FixedRateLeg(fixed, THIRTY, terms["nominals"], terms["rates"]),
        ql.IborLeg(terms["nominals"], fixed, INDEXES[terms["months"]](forecast)),
    ]
    return MultiLegOption(legs, pays, exercise, fees=terms["fees"])

"""The warnings that only a valuation can reveal. They are passed as data, as a worker may be another process."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from ql_fgt._base.tables import some_of
from ql_fgt._base.warning import QUOTED_PRECISION, FgtApproximationWarning, FgtWarning, warn
from ql_fgt._induction.method import Valued
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import LINEAR, Contract
from ql_fgt._model.factors import FactorModel, bond_loadings, covariance
from ql_fgt._model.payoffs import linear_terms

_SAMPLED_RIGHTS = 16  # So few rights are enough, as the convexity changes slowly from one to the next.
_OPENING_WORDS = 6  # Two messages have the same cause if they begin with this many words in common.
_PERFECT_CORRELATION = 0.999  # Markets' swap rates of different tenors are far less correlated than this.


def convexity_warnings(valuation: Valued) -> tuple[FgtWarning, ...]:
    """Return a warning if `convexity_gap` could show in a quoted price."""
    gap = convexity_gap(valuation)
    if not (gap and (share := gap / valuation.contract.nominal) > QUOTED_PRECISION):
        return ()
    message = (
        "the straight note is valued at today's forward rates, as by QuantLib, but the coupons that a right "
        "gives up have the convexity of their averaging, lookback or payment lag. That moves the price by up "
        f"to about {100 * share:.1g} per 100 whatever the tolerance, which `errorEstimate()` includes"
    )
    return (FgtApproximationWarning(message),)


def spread_warnings(contract: Contract, model: FactorModel) -> tuple[FgtWarning, ...]:
    """Return a warning if the model moves a spread's two rates as one, and there is an option or a right on it."""
    with_options = (coupon for coupon in contract.held_coupons if (coupon.parts.kind != LINEAR).any())
    spreads = [
        (float(coupon.resets.fixing[-1]), coupon.observation.tenors)
        for coupon in (*contract.coupons, *with_options)
        if coupon.observation and len(coupon.observation.tenors) > 1
    ]
    if not (spreads and (correlation := _correlation(model, *max(spreads))) > _PERFECT_CORRELATION):
        return ()
    if model.factors == 1:
        cause, cure = "under one factor", "give the engine a model with two factors"
    else:
        cause = f"with a correlation of {correlation:.4f} under this model,"
        cure = "give the model two distinct reversions, such as 0.03 and 0.5, and vols of like size"
    message = (
        f"{cause} the two rates of a spread move together, so options on the spread, and rights to end it, can be off "
        f"by whole points per 100: {cure}"
    )
    return (FgtApproximationWarning(message),)


def _correlation(model: FactorModel, time: float, tenors: tuple[float, ...]) -> float:
    """Return the correlation of the zero rates of two tenors at this time, or 0 if they have no variance."""
    loadings = np.array([bond_loadings(model, time, time + tenor) for tenor in tenors])
    moments = loadings @ covariance(model, 0.0, time) @ loadings.T
    return float(moments[0, 1] / np.sqrt(max(moments[0, 0] * moments[1, 1], 1e-300)))


def tolerance_warnings(valuation: Valued) -> tuple[FgtWarning, ...]:
    """Return a warning if the valuation had to loosen its tolerance."""
    if not isinstance(valuation, Valuation) or valuation.tolerance == valuation.asked_tolerance:
        return ()
    message = (
        f"a tolerance of {valuation.asked_tolerance:g} is past the node limit for this trade, whose cap or floor is "
        f"set on an exercise date. It is priced to {valuation.tolerance:.3g} of the nominal instead"
    )
    return (FgtApproximationWarning(message),)


def warn_of_trades(by_trade: Mapping[str, tuple[FgtWarning, ...]]) -> None:
    """Raise one warning of each class, however many of the named trades have one. A lone trade needs no name.

    Each cause is spelled out for the first trade that has it, and the other trades with that cause are listed.
    """
    causes: dict[type[FgtWarning], dict[str, dict[str, list[str]]]] = {}
    for name, found in by_trade.items():
        for warning in found:
            opening = " ".join(re.findall(r"[a-z]{2,}", str(warning))[:_OPENING_WORDS])
            causes.setdefault(type(warning), {}).setdefault(opening, {}).setdefault(name, []).append(
                str(warning)
            )
    for kind, by_cause in causes.items():
        warn(kind, ". Also ".join(map(_cause_and_trades, by_cause.values())))


def _cause_and_trades(messages: Mapping[str, list[str]]) -> str:
    """Return the first trade's messages about one cause, followed by the names of the other trades that share it."""
    first, *others = messages
    text = ". Also ".join(dict.fromkeys(messages[first])) + (
        f". Likewise {some_of(others)}" if others else ""
    )
    return f"{first}: {text}" if first else text


def by_name(found: Iterable[tuple[str, tuple[FgtWarning, ...]]]) -> dict[str, tuple[FgtWarning, ...]]:
    """Return the warnings of each name together, as the parts of a composite share a name."""
    joined: dict[str, tuple[FgtWarning, ...]] = {}
    for name, warnings in found:
        joined[name] = joined.get(name, ()) + warnings
    return joined


def convexity_gap(valuation: Valued) -> float:
    """Return the largest amount by which a right that is sure to be used fails to cancel the held coupons.

    Held coupons count at today's forwards. A right gives them up at the forwards of its own day, whose mean differs
    from today's unless each rate is paid at the end of its own period. A term  amount * exp(shift - loading . x)  has
    the mean  amount * exp(shift + loading' S loading / 2),  for the state's covariance S.
    """
    contract = valuation.contract
    if not (len(contract.held.value) and isinstance(valuation, Valuation) and contract.flows.power.any()):
        return 0.0
    model = valuation.model
    sampled = np.unique(np.linspace(0, len(contract.times) - 1, _SAMPLED_RIGHTS).round().astype(np.int64))
    contract, gap = contract.with_rights(sampled), 0.0
    terms = linear_terms(contract.flows, contract.times, model, float(contract.times[-1]))
    for right, time in enumerate(contract.times.tolist()):
        rows = slice(*terms.offsets[right : right + 2])
        variances = (terms.loading[rows] @ covariance(model, 0.0, time) * terms.loading[rows]).sum(axis=1)
        gap = max(gap, abs(float(terms.amount[rows] @ np.expm1(terms.shift[rows] + variances / 2))))
    return gap

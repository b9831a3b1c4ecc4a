"""`exercise_decision`, which says whether today's right, or the next one, should be exercised."""

from itertools import groupby
from operator import attrgetter

import QuantLib as ql

from ql_fgt._api.decision_result import BookDecisions, ExerciseDecision
from ql_fgt._api.positions import Book, Holdings, Part
from ql_fgt._base.errors import FgtError
from ql_fgt._base.interrupts import holds_signals
from ql_fgt._base.warning import FgtWarning, collecting
from ql_fgt._fit.bootstrap.fit_warnings import fit_warnings
from ql_fgt._model.contract import ISSUER
from ql_fgt._plugin.engines import FgtEngine, induction_of
from ql_fgt._readers.market import counting_by, current_settings, explaining, iso
from ql_fgt._readers.trades.reading import kind_of
from ql_fgt._readers.trades.trade import Reading
from ql_fgt._readers.watched_rates import WatchedRatesReader
from ql_fgt._risk.executors import as_failure
from ql_fgt._risk.trade_warnings import warn_of_trades


@holds_signals
def exercise_decision(trade: Holdings, engine: FgtEngine) -> ExerciseDecision | BookDecisions:
    """Say whether a right should be exercised, and how far rates are from the break-even.

    The right is the one that is decided today, whatever `includeReferenceDateEvents` says and even if a bond's
    settlement date has passed it. If there is none, it is the next one, on today's forward curves. Of a call and a
    put on one date, it is the one whose owner gains more by exercising.

    Args:
        trade: One position, or a list or a dict of them, as for `price_book`. In a composite, the decision and its
            values are those of the part with the nearest right.
        engine: An `FgtSwaptionEngine` or `FgtCallableBondEngine`. Either serves every kind of trade.

    Returns:
        An `ExerciseDecision`, or for a list or a dict a `BookDecisions`, in which a trade that fails has its error.

    Raises:
        FgtError: If the engine is of another kind, or a lone trade fails or has no right left.

    Example:
        >>> decision = exercise_decision(bermudan, engine)
        >>> decision.exercise, decision.break_even_rate
    """
    induction_of(engine, "exercise_decision")
    book = Book(trade, engine, induction_for="exercise_decision")
    decisions: list[ExerciseDecision | None] = [None] * len(book.names)
    errors, warnings = dict(book.errors), dict[str, tuple[FgtWarning, ...]]()
    for row, parts in groupby(book.parts, key=attrgetter("row")):
        try:
            with collecting() as found:
                if nearest := _nearest_option(list(parts)):
                    decisions[row] = _decide(*nearest, book.size(nearest[0]), found)
            warnings[book.label(row)] = tuple(found)
        except Exception as error:
            errors[row] = as_failure(error)
    warn_of_trades(warnings)
    if not book.is_lone:
        by_name = {book.names[row]: error for row, error in sorted(errors.items())}
        return BookDecisions(book.names, by_name, tuple(decisions))
    if decisions[0] is None:
        raise errors.get(0) or FgtError("the trade has no right to exercise, today or later")
    return decisions[0]


def _nearest_option(parts: list[Part]) -> tuple[Part, Reading] | None:
    """Return the part that has the first right from today on, with its reading."""
    options = []
    for part in parts:
        if kind_of(part.instrument.__class__).engine is None:  # A plain swap or bond has no rights.
            continue
        with explaining():
            cutoffs = part.pricer.model.market().cutoffs
        with counting_by(
            cutoffs._replace(first_live_day=cutoffs.trade_day, settles_at_once=True, is_deciding=True)
        ):
            if (reading := part.pricer.read(part.instrument)).days:
                options.append((part, reading))
    options.sort(key=lambda option: option[1].days[0])
    if len(options) > 1 and (day := options[0][1].days[0]) == options[1][1].days[0]:
        raise FgtError(
            f"several parts of the composite have a right on {iso(day)}: give each as a trade of its own"
        )
    return options[0] if options else None


def _decide(part: Part, reading: Reading, quantity: float, warnings: list[FgtWarning]) -> ExerciseDecision:
    """Return the decision on a reading's first date, and append any warnings about its fit to `warnings`."""
    pricing, job = part.pricer.pricing, reading.job(part.pricer.model.factor_model())
    if fit := pricing.fit(job):
        warnings += fit_warnings(fit, None, job.adjusted)
    contract = job.adjusted(model := (fit or job).model)
    watched, day = WatchedRatesReader(part.instrument, reading, part.pricer.model)(), reading.days[0]
    decisions = [
        watched.decision(contract, model, right, pricing.tolerance)
        for right in range(reading.days.count(day))
    ]
    gain, right = max((decision.gain(), right) for right, decision in enumerate(decisions))
    decision = decisions[right]
    (exercise_value, hold_value), shift = decision.choice(), decision.break_even_shift()
    return ExerciseDecision(
        owner="issuer" if contract.owners[right] == ISSUER else "holder",
        exercise=bool(gain > 0),
        exercise_value=quantity * exercise_value,
        hold_value=quantity * hold_value,
        gain=abs(quantity) * gain,
        rate=watched.rate(right, decision, 0.0),
        break_even_rate=watched.rate(right, decision, shift),
        break_even_shift=shift,
        is_today=day == current_settings().today,
        _day=day,
        _rate_name="yield" if isinstance(part.instrument, ql.Bond) else "swap rate",
    )

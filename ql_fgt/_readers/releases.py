"""What differs between QuantLib's releases. No other module asks which one is installed.

Bindings before 1.44 hide an instrument's engine and a coupon's pricer. Those are noted as they are set, and what
was never noted is refused. docs/engines.md lists what needs which release.
"""

import math
import re
import warnings
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError

OLDEST = (1, 36)
RELEASE = tuple(map(int, re.findall(r"\d+", ql.__version__)[:2]))
if RELEASE < OLDEST:  # first, as the other modules use QuantLib's names when they are imported
    raise ImportError(
        f"ql_fgt needs QuantLib 1.36 or later, but {ql.__version__} is installed: pip install --upgrade QuantLib"
    )

from ql_fgt._readers.bindings import address, address_of, cpp_class, native  # noqa: E402

HIDES_ENGINES = HIDES_PRICERS = RELEASE < (1, 44)
# Without this switch users cannot disable updates, and we cannot change a coupon or a handle unobserved.
UPDATES: Any = ql.ObservableSettings.instance() if RELEASE >= (1, 44) else None
_OLD_OVERNIGHT_FORMULAS = RELEASE < (1, 43)


def upgrade(release: str = "1.44") -> str:
    """The last of a refusal's cures."""
    return f"use QuantLib {release} or later (this is {ql.__version__})"


def failure(call: Callable[[], object]) -> str:
    """QuantLib's message if the call fails. It is only ever compared with that of an object of our own."""
    try:
        call()
    except RuntimeError as error:
        return str(error)
    return ""


def cast(name: str) -> Callable[[Any], Any]:
    """The raw cast of this name. Where it is missing, the bindings cannot build that class either."""
    if name == "as_multiple_resets_coupon" and RELEASE < (1, 37):
        name = "as_sub_periods_coupon"
    found: Callable[[Any], Any] = getattr(native, name, lambda this: None)
    return found


def as_swaption_helper(black_helper: Any) -> Any:
    """Or None. Before 1.44 a failed cast gives a proxy of a null pointer, whose methods crash."""
    helper = native.as_swaption_helper(black_helper.this)
    return helper if helper is not None and address(helper) else None


def warn_of_fragile_gsr() -> None:
    if ql.__version__ in ("1.42", "1.42.0"):
        warnings.warn(
            "this QuantLib crashes when the quotes or the curve of a ql.Gsr change, as they do in risk and "
            f"scenarios: {upgrade('1.42.1')}",
            stacklevel=1,
        )


def is_normal(vols: Any) -> bool:
    """Of a swaption vol structure or its handle."""
    source = vols if RELEASE >= (1, 44) else vols.smileSection(1.0, 1.0, True)
    return bool(source.volatilityType() == ql.Normal)


def exercise_of(swaption: Any) -> Any:
    """That of a `ql.Swaption`, or of a `ql.NonstandardSwaption`, which has had an accessor only since 1.44."""
    if isinstance(swaption, ql.Option):
        return native.Option_exercise(swaption.this)
    if (exercise := vars(swaption).get("_fgt_exercise")) is None:
        raise FgtError(
            f"this ql.NonstandardSwaption hides its exercise: build it after `import ql_fgt`, or {upgrade()}"
        )
    return exercise


# Engines

HIDDEN = object()  # in place of an engine that cannot be had


class _EngineNote:
    def __init__(self, this: Any) -> None:
        self._this = this  # keeps the address from being reused
        self.engine: Any = None


# By the C++ object's address, so that all its proxies agree. The proxies keep the notes alive.
_ENGINES: "weakref.WeakValueDictionary[int | None, _EngineNote]" = weakref.WeakValueDictionary()


def note_engine(proxy: Any, engine: Any) -> None:
    """After a native engine has been set on an instrument or a helper."""
    if HIDES_ENGINES:
        proxy._fgt_note = _ENGINES.setdefault(address(proxy), _EngineNote(proxy.this))
        proxy._fgt_note.engine = engine


def native_engine(instrument: Any) -> Any:
    """The instrument's engine, None, or `HIDDEN`. Finding that out may price it."""
    if HIDES_ENGINES:
        return _noted_engine(instrument, partial(native.Instrument_NPV, instrument.this))
    return native.Instrument_pricingEngine(instrument.this)


def helpers_engine(helper: Any) -> Any:
    """Likewise for a `ql.SwaptionHelper`."""
    if HIDES_ENGINES:
        return _noted_engine(helper, partial(native.BlackCalibrationHelper_modelValue, helper.this))
    native.BlackCalibrationHelper_blackPrice(helper.this, 0.01)  # puts the helper's engine on its swaption
    return native.Instrument_pricingEngine(native.SwaptionHelper_swaption(helper.this).this)


def _noted_engine(proxy: Any, price: Callable[[], float]) -> Any:
    if (note := _ENGINES.get(address(proxy))) is not None:
        return note.engine
    bare = ql.Swap([[ql.SimpleCashFlow(1.0, ql.Date.maxDate())]], [False])
    return None if failure(price) == failure(partial(native.Instrument_NPV, bare.this)) else HIDDEN


def discounting_observable(swap: Any) -> Any:
    """What notifies when the curve of the swap's engine changes; before 1.44, only while it has that engine."""
    return swap if HIDES_ENGINES else native.Instrument_pricingEngine(swap.this)


class TrackedEngine:
    """A native engine that observes a quote handle, with a way to tell whether an instrument still holds it."""

    def __init__(self, build: Callable[[Any], Any], handle: Any) -> None:
        self._build, self._handle = build, handle
        if not HIDES_ENGINES:
            self._shared = build(handle)
            self._address = address_of(self._shared)

    def for_instrument(self, this: Any) -> tuple[Any, Callable[[], object]]:
        """The engine to set on it, and the test. The caller must not keep the engine."""
        if not HIDES_ENGINES:
            return self._shared, partial(self._is_held_by, this)

        # The instrument alone owns this copy, and through it this function, which dies when it is replaced.
        def witness(value: float) -> float:
            return value

        quote = native.new_DerivedQuote(self._handle, witness)
        return self._build(native.new_QuoteHandle(quote)), weakref.ref(witness)

    def _is_held_by(self, this: Any) -> bool:
        installed = native.Instrument_pricingEngine(this)
        return installed is not None and address_of(installed.this) == self._address


# Ibor coupons

# By the C++ coupon's address, as its proxies come and go. Nothing is removed: a note counts only for a coupon that
# is not plain and has a pricer, which it can only have been given by a call that replaced the note.
_PRICERS: dict[int | None, Any] = {}


def note_pricer(original: Callable[..., None], target: Any, *args: Any, **kwargs: Any) -> None:
    """Wraps `setPricer` and `setCouponPricer`. The note comes first, as observers may ask for a price."""
    flows = [target] if isinstance(target, ql.CashFlow) else target
    pricer = next(iter((*args, *kwargs.values())), None)
    if not isinstance(
        pricer, ql.FloatingRateCouponPricer | None
    ):  # as for inflation, which passes these over
        flows = []
    coupons = filter(None, map(native.as_floating_rate_coupon, ql.Leg(flows)))
    places = list(map(address, coupons))
    _PRICERS.update(dict.fromkeys(places, pricer))
    try:
        original(target, *args, **kwargs)
    except BaseException:
        for place in places:  # some may have the new pricer and some the old
            _PRICERS.pop(place, None)
        raise


def note_no_pricer(original: Callable[..., None], capped: Any, *args: Any, **kwargs: Any) -> None:
    """Wraps `CappedFlooredCoupon.__init__`, whose underlying may bring a pricer that is not the coupon's own."""
    original(capped, *args, **kwargs)
    _PRICERS[address(native.as_floating_rate_coupon(capped.this))] = None


@cache
def _specimens() -> tuple[int | None, set[str]]:
    """The C++ class of a plain Ibor coupon, and how coupons fail that have no pricer."""
    day = ql.Date(1, 6, 2000)
    terms = day, 1.0, day, day + 1, 0, ql.Euribor6M()
    plain, capped = ql.IborCoupon(*terms), ql.CappedFlooredIborCoupon(*terms)
    return cpp_class(native.as_floating_rate_coupon(plain.this)), {failure(plain.rate), failure(capped.rate)}


def is_plain_ibor(coupon: Any) -> bool:
    return cpp_class(native.as_floating_rate_coupon(coupon.this)) == _specimens()[0]


def is_plain_with_hidden_pricer(coupon: Any) -> bool:
    """Such a coupon has no cap or floor to find, so it needs no other pricer, and can be read as it is."""
    return HIDES_PRICERS and is_plain_ibor(coupon) and failure(coupon.rate) not in _specimens()[1]


def coupon_pricer(coupon: Any) -> Any:
    """The pricer of a coupon on an Ibor index, or None if it has none."""
    if not HIDES_PRICERS:
        return coupon.pricer()
    if failure(coupon.rate) in _specimens()[1]:
        return None
    place = address(native.as_floating_rate_coupon(coupon.this))
    if place not in _PRICERS or is_plain_ibor(coupon):
        raise FgtError(
            f"the cash flow paid on {coupon.date().ISO()} may have a cap or floor, and hides its pricer: call "
            f"ql.setCouponPricer(leg, ...) after `import ql_fgt`, or {upgrade()}"
        )
    return _PRICERS[place]


def fixing_convention(coupon: Any) -> tuple[int, ...]:
    """The last argument of an Ibor coupon's constructor, if this release has it."""
    return (coupon.fixingConvention(),) if RELEASE >= (1, 42) else ()


def uncached_rate(coupon: Any) -> float:
    """A coupon's rate in the market as it stands, where there is no `deepUpdate` to drop the cached one."""
    if is_plain_ibor(coupon):
        return float(coupon.gearing() * coupon.indexFixing() + coupon.spread())
    if native.as_overnight_indexed_coupon(coupon.this) is not None:
        end, scale = coupon.accrualEndDate(), coupon.nominal() * coupon.accrualPeriod()
        unrounded = math.isclose(coupon.amount(), scale * coupon.rate(), rel_tol=1e-14)
        if unrounded and end <= coupon.date() and not coupon.exCouponDate():
            return float(coupon.accruedAmount(end) / scale if scale else coupon.rate())
    elif cast("as_multiple_resets_coupon")(coupon.this) is None:
        native.FloatingRateCoupon_setPricer(coupon.this, coupon_pricer(coupon))
        return float(coupon.rate())
    raise FgtError(
        f"the cash flow paid on {coupon.date().ISO()} may have a stale rate inside an observer's callback: "
        f"ask for the price after the callback, or {upgrade()}"
    )


# Overnight coupons

OVERNIGHT_CURE = (
    f", and {upgrade('1.43')}, whose formulas are the ones read" if _OLD_OVERNIGHT_FORMULAS else ""
)
OLD_FORMULA_WARNING = (
    "an overnight coupon has an observation shift, a start or end on a holiday, a day counter other than its "
    "index's, or a spread or period of its own for compounding. It is priced by the amount that this QuantLib "
    f"gives it, whose formula has since been corrected: {upgrade('1.43')}"
)


def compounds_spread(coupon: Any) -> bool:
    return RELEASE >= (1, 41) and bool(coupon.compoundSpreadDaily())


def rate_computation_days(coupon: Any) -> tuple[int, int]:
    """0 for either that is the accrual period's."""
    if RELEASE < (1, 41):
        return 0, 0
    return coupon.rateComputationStartDate().serialNumber(), coupon.rateComputationEndDate().serialNumber()


def has_old_formula(coupon: Any, index: Any) -> bool:
    """Whether this release gives an overnight coupon another amount than 1.43 does.

    It divides the interest by the coupon's accrual period, not by the index's length of the days observed, and
    it earns nothing from a start on a holiday until the next business day.
    """
    if not _OLD_OVERNIGHT_FORMULAS:
        return False
    start, end, calendar = coupon.accrualStartDate(), coupon.accrualEndDate(), index.fixingCalendar()
    if calendar.isHoliday(start) or calendar.isHoliday(end):
        return True
    if rate_computation_days(coupon) not in ((0, 0), (start.serialNumber(), end.serialNumber())):
        return True
    if coupon.averagingMethod() == ql.RateAveraging.Simple:
        return False
    if coupon.applyObservationShift() and coupon.fixingDays():
        start, *_, end = coupon.valueDates()
    return compounds_spread(coupon) or index.dayCounter().yearFraction(start, end) != coupon.accrualPeriod()


def daily_accruals(coupon: Any, index: Any) -> list[float]:
    """`coupon.dt()`. Before 1.43 the last of those runs on past an end on a holiday, and compounding cuts it."""
    accruals = list(coupon.dt())
    if _OLD_OVERNIGHT_FORMULAS and coupon.averagingMethod() != ql.RateAveraging.Simple:
        *_, last, after = coupon.interestDates()
        if last < (end := coupon.accrualEndDate()) < after:
            accruals[-1] = index.dayCounter().yearFraction(last, end)
    return accruals

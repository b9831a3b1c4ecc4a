"""For tests that run on every supported QuantLib. One that cannot is marked `needs_quantlib("1.44")`."""

import math

import pytest
import QuantLib as ql

# The cases, in any table of trades or legs, that older bindings cannot build.
FIRST_RELEASES = {
    "MultipleResetsCoupon": "1.37",
    "range accrual": "1.40",
    "capped overnight": "1.41",
    "in advance": "1.41",
    "closest stub index": "1.44",
    "interpolated stub": "1.44",
}


def has_release(release):
    installed, wanted = (
        tuple(map(int, text.split("-")[0].split(".")[:2])) for text in (ql.__version__, release)
    )
    return installed >= wanted


UPDATES = ql.ObservableSettings.instance() if has_release("1.44") else None


def needing(release, *values):
    return pytest.param(*values, marks=pytest.mark.needs_quantlib(release))


def marked(names, first_releases=FIRST_RELEASES):
    """The names as a test's parameters."""
    return [needing(first_releases[name], name) if name in first_releases else name for name in names]


def buildable(table):
    return {name: make for name, make in table.items() if has_release(FIRST_RELEASES.get(name, "1.36"))}


def is_normal(vols):
    return vols.smileSection(1.0, 1.0, True).volatilityType() == ql.Normal


def g2_bond(model, now, maturity, factors):
    """`model.discountBond`, or on 1.36, which lacks it, Brigo and Mercurio's closed form."""
    if has_release("1.37"):
        return model.discountBond(now, maturity, list(factors))
    (a, sigma, b, eta, rho), curve = model.params(), model.termStructure()

    def decay(speed, time):
        return -math.expm1(-speed * time) / speed

    def variance(time):
        pairs = (a, a, sigma**2), (b, b, eta**2), (a, b, 2 * rho * sigma * eta)
        return sum(
            c / (p * q) * (time - decay(p, time) - decay(q, time) + decay(p + q, time)) for p, q, c in pairs
        )

    term = maturity - now
    convexity = (variance(term) - variance(maturity) + variance(now)) / 2
    exponent = convexity - decay(a, term) * factors[0] - decay(b, term) * factors[1]
    return curve.discount(maturity) / curve.discount(now) * math.exp(exponent)


def built_before_import(kind, *arguments):
    """Return an object from QuantLib's own constructor, so that the package has noted nothing about it."""
    built = kind.__new__(kind)
    kind.__init__.__wrapped__(built, *arguments)
    return built

"""A basket of European options on cash flows: their model prices, and the derivatives of those prices.

Under its expiry's forward measure an option pays the positive part of a sum of lognormal terms. With B the bonds'
loadings and S the state's covariance on that date, a term moves as exp(-total . x) and has the mean
value * exp(period' S timing), where

    period = power * (B_start - B_end),    total = B_payment + period,
    timing = B_payment + (period - B_start - B_end) / 2.

The loadings depend on the reversions alone, so a fit of the vols finds them once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints, sums_by
from ql_fgt._base.jit import brief_kernel, kernel
from ql_fgt._fit.formulas import joined_offsets
from ql_fgt._induction.european.value import european_sums
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._model.contract import Flows
from ql_fgt._model.factors import FactorModel, bond_loading
from ql_fgt._model.shapes import MergedFlows, merge_flows


class Europeans(NamedTuple):
    """Option k is the right to receive, at expiry[k], the terms first_term[k]:first_term[k + 1] of `flows`."""

    first_term: Ints  # (options + 1,)
    expiry: Floats  # (options,)
    flows: MergedFlows  # (terms,)

    @property
    def option_of_term(self) -> Ints:
        """The index of the option that each term belongs to, shape (terms,)."""
        return np.arange(len(self.expiry)).repeat(self.first_term[1:] - self.first_term[:-1])

    def totals(self, by_term: Floats) -> Floats:
        """Return each option's sum of a number for each term."""
        starts, stops = self.first_term[:-1], self.first_term[1:]
        if (starts < stops).all():  # `reduceat` is quicker, but cannot give an empty sum.
            return np.asarray(np.add.reduceat(by_term, starts))
        return sums_by(self.option_of_term, by_term, len(self.expiry))

    def with_values(self, values: Floats) -> "Europeans":
        """Return the same options with these values for their terms."""
        return self._replace(flows=self.flows._replace(value=values))


def merged_europeans(
    expiry: Floats, flows: Flows, option: Ints, term: Ints, values: Floats
) -> tuple[Europeans, Ints]:
    """Return the options in which entry e gives `option[e]` a term shaped as `term[e]` of `flows`, worth `values[e]`.

    An option's entries of one shape are added up. The second result is the merged term that each entry went into.
    """
    shapes, shape_of_term, _ = merge_flows(flows)
    count = max(len(shapes.value), 1)
    keys, rows = np.unique(option * count + shape_of_term[term], return_inverse=True)
    owner, shape = np.divmod(keys, count)
    merged = MergedFlows(sums_by(rows, values, len(shape)), *(column[shape] for column in shapes[1:]))
    return Europeans(np.searchsorted(owner, np.arange(len(expiry) + 1)), expiry, merged), rows


def joined_europeans(parts: Sequence[Europeans]) -> Europeans:
    """Return several baskets as one, with their options laid end to end."""
    first_terms, expiries, flows = zip(*parts, strict=True)
    columns = map(np.concatenate, zip(*flows, strict=True))
    return Europeans(joined_offsets(first_terms), np.concatenate(expiries), MergedFlows(*columns))


class TermLoadings(NamedTuple):
    """The three vectors of the module's formulas, each of shape (terms, factors)."""

    total: Floats
    period: Floats
    timing: Floats


@kernel
def term_loadings(model: FactorModel, times: Floats, flows: MergedFlows) -> TermLoadings:
    """Return the loadings of each term at its own one of `times`. `timing` is left at zero for a known amount."""
    shape = len(times), len(model.correlation)
    loadings = TermLoadings(np.empty(shape), np.zeros(shape), np.zeros(shape))
    for term, time in enumerate(times):
        for i in range(shape[1]):
            payment = bond_loading(model, i, time, flows.payment[term])
            if flows.power[term] != 0:
                start = bond_loading(model, i, time, flows.start[term])
                end = bond_loading(model, i, time, flows.end[term])
                loadings.period[term, i] = flows.power[term] * (start - end)
                loadings.timing[term, i] = payment + (loadings.period[term, i] - start - end) / 2
            loadings.total[term, i] = payment + loadings.period[term, i]
    return loadings


class KnownSums(NamedTuple):
    """The `sums` of an earlier pricing, and the terms of the options whose covariances are as they were then."""

    is_known: NDArray[np.bool_]  # (terms,)
    sums: Floats


class EuropeanPrices:
    """The options under one state covariance each, of shape (options, factors, factors).

    Attributes:
        convexities: For each term, its mean over its value, less 1.
        sums: Shape (terms, 1 + factors), from `european_sums`. Column 0 is each term's expectation over the region of
            exercise, which is the price's derivative to the log of its mean. The other columns W are such that S W
            is the price's derivative to the term's `total` loading.
        prices: Shape (options,), with NaN for a price that cannot be had to its accuracy, in currency.
    """

    def __init__(
        self,
        europeans: Europeans,
        loadings: TermLoadings,
        covariances: Floats,
        accuracies: Floats,
        *,
        derivatives: bool,
        known: KnownSums | None = None,
    ) -> None:
        self.europeans, self.loadings, self.covariances = europeans, loadings, covariances
        self.convexities = _convexities(europeans.first_term, loadings, covariances)
        means = europeans.flows.value * (1 + self.convexities)
        if known is not None:
            means[known.is_known] = 0.0  # An option that pays nothing takes no work.
        self.sums = european_sums(
            europeans.first_term, means, loadings.total, covariances, accuracies, derivatives=derivatives
        )
        if known is not None:
            np.copyto(self.sums, known.sums, where=known.is_known[:, None])
        self.prices = np.maximum(europeans.totals(self.sums[:, 0]), 0.0)

    @classmethod
    def under(
        cls, model: FactorModel, europeans: Europeans, accuracies: Floats, *, derivatives: bool = False
    ) -> "EuropeanPrices":
        """Return the options priced under a model, each to its own accuracy in currency."""
        loadings = term_loadings(model, europeans.expiry[europeans.option_of_term], europeans.flows)
        covariances = model_chain(model, europeans.expiry).state
        return cls(europeans, loadings, covariances, accuracies, derivatives=derivatives)

    def nearby_prices(
        self, europeans: Europeans, loadings: TermLoadings, covariances: Floats
    ) -> tuple[Floats, Floats]:
        """Return the prices and the convexities of the same terms under a nearby model, to first order.

        The price's change is  sum over terms of  V_log_mean * d(mean) / mean + W S d(loading) + total' dS W / 2.
        """
        option, own, by_state = europeans.option_of_term, self.loadings.total, self.sums[:, 1:]
        convexities = _convexities(europeans.first_term, loadings, covariances)
        growths = (
            europeans.flows.value * (1 + convexities) / (self.europeans.flows.value * (1 + self.convexities))
        )
        changes = self.sums[:, 0] * (growths - 1)
        changes += np.einsum("ta,tab,tb->t", by_state, self.covariances[option], loadings.total - own)
        changes += np.einsum("ta,tab,tb->t", own, (covariances - self.covariances)[option], by_state) / 2
        return self.prices + europeans.totals(changes), convexities

    def by_covariance(self, by_log_mean: Floats | None = None) -> Floats:
        """Return each price's derivative to its covariance. `by_log_mean` may stand in for column 0 of `sums`."""
        by_log_mean = self.sums[:, 0].copy() if by_log_mean is None else by_log_mean
        return _by_covariance(self.europeans.first_term, self.loadings, self.sums, by_log_mean)


@brief_kernel
def _convexities(first_term: Ints, loadings: TermLoadings, covariances: Floats) -> Floats:
    """Return  exp(period' S timing) - 1  for each term."""
    terms, factors = loadings.total.shape
    convexities = np.empty(terms)
    for option in range(len(covariances)):
        for term in range(first_term[option], first_term[option + 1]):
            exponent = 0.0
            for i in range(factors):
                for j in range(factors):
                    exponent += (
                        loadings.period[term, i] * covariances[option, i, j] * loadings.timing[term, j]
                    )
            convexities[term] = np.expm1(exponent)
    return convexities


@brief_kernel
def _by_covariance(first_term: Ints, loadings: TermLoadings, sums: Floats, by_log_mean: Floats) -> Floats:
    """Return the sum over each option's terms of  total W' / 2 + by_log_mean * period timing',  with W from `sums`."""
    factors = loadings.total.shape[1]
    result = np.zeros((len(first_term) - 1, factors, factors))
    for option in range(len(result)):
        for term in range(first_term[option], first_term[option + 1]):
            for i in range(factors):
                for j in range(factors):
                    result[option, i, j] += loadings.total[term, i] * sums[term, 1 + j] / 2
                    result[option, i, j] += (
                        by_log_mean[term] * loadings.period[term, i] * loadings.timing[term, j]
                    )
    return result

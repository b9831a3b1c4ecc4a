"""The report of how coupons were adjusted to market prices, which `FgtResult.adjustments` gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.tables import Table, Tabular
from ql_fgt._fit.adjusters.payment_values import PaymentValues


@dataclass(frozen=True, repr=False, eq=False)
class AdjustmentReport(Tabular):
    """Today's value of the part of each coupon that depends on a vol, in currency and with the holder's sign.

    That is the cap and floor of an Ibor or overnight coupon, the barriers of a range accrual, and all of a coupon
    that is on a swap rate or is fixed in arrears. Coupons that are paid on one day share a row.

    Attributes:
        dates: The payment date of each row.
        model_values: The coupons' values under the model, before the adjustment.
        market_values: The values that `vols` or the coupons' pricers give, which the adjusted coupons have.
        out_of_reach: The part of each market value that no option in the model can reproduce. It counts as a fixed
            amount.
    """

    dates: tuple[ql.Date, ...]
    model_values: Floats
    market_values: Floats
    out_of_reach: Floats

    @property
    def adjustments(self) -> Floats:
        """The market values minus the model values."""
        return self.market_values - self.model_values

    def to_dict(self) -> dict[str, list[Any]]:
        """Return columns with a row for each payment, for `pandas.DataFrame`."""
        return {
            "date": [date.to_date() for date in self.dates],
            "model_value": self.model_values.tolist(),
            "market_value": self.market_values.tolist(),
            "adjustment": self.adjustments.tolist(),
            "out_of_reach": self.out_of_reach.tolist(),
        }

    def _sections(self) -> list[Table | str]:
        return [
            Table(self.to_dict(), {"out_of_reach": ".1e"}),
            f"adjusted by {self.adjustments.sum():+.6g} in all",
        ]


def adjustment_report(rows: Sequence[PaymentValues]) -> AdjustmentReport:
    """Return the report that has one row for each of these payment days."""
    columns = np.array([row[1:] for row in rows]).reshape(-1, 3).T
    return AdjustmentReport(tuple(ql.Date(row.day) for row in rows), *columns)

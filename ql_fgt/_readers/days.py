"""Converts a contract's times back to dates."""

from bisect import bisect_left

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._readers.market import Dates, Times, days_in_year


def days_at(times: Floats, curve: ql.YieldTermStructureHandle) -> Ints:
    """Return the serial days at which the curve has these times. Under 30/360 a result may be one day early."""
    clock = Times(curve, Dates())
    if year := days_in_year(curve.dayCounter()):
        return np.asarray(clock.reference + np.rint(times * year).astype(np.int64))
    distinct, places = np.unique(times, return_inverse=True)
    days = range(ql.Date.minDate().serialNumber(), ql.Date.maxDate().serialNumber())
    found = np.array([bisect_left(days, time, key=clock.__getitem__) for time in distinct.tolist()])
    return np.asarray(days.start + found[places].reshape(times.shape))

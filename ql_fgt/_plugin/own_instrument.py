"""The base class and argument checks of the instruments that QuantLib lacks."""

from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError


class OwnInstrument:
    """An instrument of ours. Its C++ swap or bond knows nothing of its rights, so QuantLib's engines are refused."""


def check_notice(notice: Any, calendar: Any) -> None:
    """Raise FgtError unless `notice` is None or a period that is not negative, and `calendar` is None or a calendar."""
    if notice is not None and not (isinstance(notice, ql.Period) and notice.length() >= 0):
        raise FgtError(f"`notice` must be a ql.Period that is not negative, not {notice!r}")
    if calendar is not None and not isinstance(calendar, ql.Calendar):
        raise FgtError(f"`calendar` must be a ql.Calendar, not {calendar!r}")

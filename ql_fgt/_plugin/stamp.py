"""The state that can change without a notification. A cached price is valid only while its stamp is unchanged."""

from typing import NamedTuple

from ql_fgt._readers.market import Settings, current_settings
from ql_fgt._readers.notifications import pauses_so_far


class Stamp(NamedTuple):
    """QuantLib's settings, and the number of times that notifications may have been lost."""

    settings: Settings
    pauses: int


def current_stamp() -> Stamp | None:
    """Return the current stamp, or None if notifications are unreliable now, so that nothing may be cached."""
    pauses = pauses_so_far()
    return None if pauses is None else Stamp(current_settings(), pauses)

"""What can change without a notification. A cached price holds only under the stamp that it was made with."""

from typing import NamedTuple

from ql_fgt._readers.market import Settings, current_settings
from ql_fgt._readers.notifications import pauses_so_far


class Stamp(NamedTuple):
    settings: Settings
    pauses: int


def current_stamp() -> Stamp | None:
    """None if no cached price can be trusted now, and none that is made now can be trusted later."""
    pauses = pauses_so_far()
    return None if pauses is None else Stamp(current_settings(), pauses)

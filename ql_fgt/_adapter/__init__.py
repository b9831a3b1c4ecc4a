"""The only layer that imports QuantLib: it reads QuantLib's objects into plain data, and plugs in."""

from ql_fgt._adapter.version import check_quantlib

check_quantlib()  # first, as the other modules use QuantLib's names when they are imported

from ql_fgt._adapter import hook  # noqa: E402

hook.install()

"""The only layer that imports QuantLib: it reads QuantLib's objects into plain data, and plugs in."""

from ql_fgt._adapter import hook

hook.install()

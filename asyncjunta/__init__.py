"""Test whether a black box depends on at most k of its inputs, and prove each one it names."""

from typing import TYPE_CHECKING

from asyncjunta.lazy import exporter

__version__ = "0.1.0"
__all__ = [
    "Batch",
    "Bits",
    "BoxError",
    "Bytes",
    "Environment",
    "Flags",
    "JuntaError",
    "Oracle",
    "Progress",
    "RateLimit",
    "Report",
    "Sampler",
    "Table",
    "UsageError",
    "Verification",
    "Witness",
    "check",
    "check_sync",
    "discover",
    "discover_sync",
    "verify",
    "verify_sync",
]

if TYPE_CHECKING:
    from asyncjunta.api import check, check_sync, discover, discover_sync
    from asyncjunta.errors import BoxError, JuntaError, UsageError
    from asyncjunta.gate.pace import RateLimit
    from asyncjunta.inputs.bits import Bits
    from asyncjunta.inputs.bytes import Bytes
    from asyncjunta.inputs.choices import Environment, Flags
    from asyncjunta.inputs.sampler import Sampler
    from asyncjunta.inputs.table import Table
    from asyncjunta.oracle import Batch, Oracle
    from asyncjunta.reports.model import Progress, Report, Witness
    from asyncjunta.verification import Verification, verify, verify_sync
else:
    __getattr__ = exporter(
        __name__,
        {
            "check": "api",
            "check_sync": "api",
            "discover": "api",
            "discover_sync": "api",
            "BoxError": "errors",
            "JuntaError": "errors",
            "UsageError": "errors",
            "RateLimit": "gate.pace",
            "Bits": "inputs.bits",
            "Bytes": "inputs.bytes",
            "Environment": "inputs.choices",
            "Flags": "inputs.choices",
            "Sampler": "inputs.sampler",
            "Table": "inputs.table",
            "Batch": "oracle",
            "Oracle": "oracle",
            "Progress": "reports.model",
            "Report": "reports.model",
            "Witness": "reports.model",
            "Verification": "verification",
            "verify": "verification",
            "verify_sync": "verification",
        },
    )


def __dir__() -> list[str]:
    return __all__

"""Ways to reach a black box: over HTTP, as a program, as a function, or through an executor."""

from typing import TYPE_CHECKING

from asyncjunta.lazy import exporter

__all__ = ["CommandOracle", "ExecutorOracle", "FunctionOracle", "HttpOracle"]

if TYPE_CHECKING:
    from asyncjunta_adapters.command.oracle import CommandOracle
    from asyncjunta_adapters.executor import ExecutorOracle
    from asyncjunta_adapters.function import FunctionOracle
    from asyncjunta_adapters.http.oracle import HttpOracle
else:
    __getattr__ = exporter(
        __name__,
        {
            "CommandOracle": "command.oracle",
            "ExecutorOracle": "executor",
            "FunctionOracle": "function",
            "HttpOracle": "http.oracle",
        },
    )


def __dir__() -> list[str]:
    return __all__

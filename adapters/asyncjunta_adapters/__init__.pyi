from .command.oracle import CommandOracle as CommandOracle
from .executor import ExecutorOracle as ExecutorOracle
from .function.oracle import FunctionOracle as FunctionOracle
from .http.oracle import HttpOracle as HttpOracle

"""Which function does each command. Each returns the exit status."""

from argparse import Namespace
from collections.abc import Callable

from jaxdnls.cli.fit import fit_command
from jaxdnls.cli.predict import predict_command
from jaxdnls.cli.run import run_command
from jaxdnls.cli.scan import scan_command


def command_for(arguments: Namespace) -> Callable[[Namespace], int]:
    if arguments.command == "fit" and (arguments.by or arguments.csv is not None):
        return scan_command
    return {"predict": predict_command, "run": run_command}.get(arguments.command, fit_command)

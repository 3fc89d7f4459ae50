"""The command's entry point: its messages and its exit status."""

import gc
import logging
import os
import signal
import sys
import warnings
from typing import Any

import click

from sd_plugin import __version__
from sd_plugin.cli import describe, polcal, redux, restore, run, series, simulate
from sd_plugin.support.errors import InputError, RestorationWarning, describe_failure
from sd_plugin.support.memory import tune_memory

_log = logging.getLogger("sd_plugin")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="sd-plugin")
def cli() -> None:
    """Restore bursts of solar images by multi-frame blind deconvolution with statistical diversity.

    The exit status is 0 for success, 2 for input that is refused, and 1 for a failure while running.
    """


for _command in (
    restore.restore,
    series.series,
    polcal.polcal,
    redux.redux,
    run.run,
    run.validate,
    describe.inspect,
    describe.steps,
    simulate.simulate,
    simulate.demo,
):
    cli.add_command(_command)


def main() -> None:
    """Run the command, and turn whatever goes wrong into a message. ``SD_PLUGIN_DEBUG=1`` adds the traceback."""
    # Patches are the unit of parallel work, and idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()
    _show_messages()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a polite kill also removes its drafts
    try:
        status = cli.main(prog_name="sd-plugin", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        _log.error("interrupted; no file is left half written")
        status = 130
    except Exception as error:
        _log.error("%s", describe_failure(error), exc_info=_log.isEnabledFor(logging.DEBUG))
        status = 2 if isinstance(error, InputError) else 1
    gc.freeze()  # spares a last sweep through all that was imported
    sys.exit(status)


class _Lines(logging.Handler):
    """Lines on standard error that do not tear a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        tqdm.write(label + self.format(record), sys.stderr)


def _show_messages() -> None:
    def show(message: Any, category: type[Warning], *where: Any) -> None:
        ours = issubclass(category, RestorationWarning)
        _log.log(logging.WARNING if ours else logging.DEBUG, "%s", message)

    _log.addHandler(_Lines())
    _log.setLevel(logging.DEBUG if os.environ.get("SD_PLUGIN_DEBUG") else logging.INFO)
    _log.propagate = False
    warnings.showwarning = show  # type: ignore[assignment]
    warnings.simplefilter("always", RestorationWarning)

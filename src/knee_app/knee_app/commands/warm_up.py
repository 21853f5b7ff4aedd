"""`knee warm-up`."""

from __future__ import annotations

import compileall
from concurrent.futures import Future
from importlib import import_module
from typing import get_args

import click

_REDRAW_S = 0.2
_PACKAGES = ("analysis", "app", "common", "fusion", "imu_driver", "io", "monitor", "rehab")


def _compile_modules() -> None:
    """Python keeps no bytecode of its own accord where PYTHONDONTWRITEBYTECODE is set."""
    for name in _PACKAGES:
        compileall.compile_dir(import_module(f"knee_{name}").__path__[0], quiet=2)


@click.command("warm-up")
def command() -> None:
    """Compile every kernel now, so that no later run waits for that.

    Run it after an install or an upgrade. Kernels that are compiled already are only loaded.
    """
    from knee_app.progress import progress
    from knee_common.jit.activity import share_compiled, skip_announcement
    from knee_common.runtime.timing import MayCompile
    from knee_common.settings import Settings
    from knee_common.settings.fusion import Filter
    from knee_fusion import warm_up as fusion
    from knee_io.bag import mcap_reader
    from knee_monitor.rules import engine, tibial_shock
    from knee_monitor.rules.schema import load_rules

    outcome: Future[None] = Future()

    def compile_all() -> None:
        try:
            fusion.warm_up(*get_args(Filter))
            for live in (True, False):
                engine.warm_up(load_rules(Settings().monitor), live=live)
            tibial_shock.warm_up()
            mcap_reader.warm_up()
            _compile_modules()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    skip_announcement()
    # In a thread, so that the bar moves and Ctrl-C acts while the compiler is busy.
    worker = MayCompile(target=compile_all, name="warm-up", daemon=True)
    with progress("Compiling") as show:
        worker.start()
        while worker.is_alive():
            show(share_compiled())
            worker.join(_REDRAW_S)
        outcome.result()
        show(1.0)
    click.echo("Every kernel is compiled.")

"""``sd-plugin run`` and ``sd-plugin validate``."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import sd_plugin
from sd_plugin.cli.describe import show_survey
from sd_plugin.cli.options import night_options, plugins
from sd_plugin.cli.restore import tell_result
from sd_plugin.support.errors import InputError, warnings_about


def _seconds(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9}(?:\.\d*)?) ?(s|min|h|)", text.strip())):
        raise click.BadParameter("give a time like 90s, 30min or 2h")
    return float(match[1]) * {"min": 60, "h": 3600}.get(match[2], 1)


@click.command()
@click.argument("file", metavar="PIPELINE")
@click.option(
    "--workers",
    type=click.IntRange(1),
    metavar="N",
    help="How many processes work at once. By default, all usable cores. The result does not depend on it.",
)
@click.option("--watch", is_flag=True, help="Go on restoring a night's bursts as they become complete, until Ctrl-C.")
@click.option(
    "--idle", metavar="TIME", callback=_seconds, help="With --watch, end after so long without news, like 30min."
)
@click.option(
    "--settle",
    metavar="TIME",
    callback=_seconds,
    help="With --watch, a burst is complete when its files have not changed for so long.  [default: 5s]",
)
@plugins
@night_options
def run(
    file: str,
    workers: int | None,
    watch: bool,
    idle: float | None,
    settle: float | None,
    plugin_files: tuple[Path, ...],
    overwrite: bool,
    dry_run: bool,
    scheduler: str | None,
) -> int:
    """Run a pipeline file, for one burst or a night. Run again, a night does only what is left."""
    pipeline = _with_output(file, plugin_files)
    if dry_run:
        from sd_plugin.pipeline.night.plan import night_jobs

        return list_jobs(night_jobs(pipeline._declaration), workers, overwrite)
    options: dict[str, Any] = {name: value for name, value in (("idle", idle), ("settle", settle)) if value is not None}
    if options and not watch:
        raise InputError(f"--{next(iter(options))} needs --watch")
    result = (pipeline.watch if watch else pipeline.run)(
        workers=workers, overwrite=overwrite, scheduler=scheduler, **options
    )
    if isinstance(result, sd_plugin.kit.Product):
        tell_result(result, str(pipeline._declaration.output))
        return 0
    return night_status(result, "bursts")


def night_status(summary: Any, what: str) -> int:
    """Tell how many of a night's bursts, or `what` stands for them, are not in order, and return the exit status."""
    for status, words in (("failed", "failed"), ("incomplete", "lack states of their scans")):
        if count := sum(summary["status"] == status):
            click.echo(f"{count} of {len(summary)} {what} {words}", err=True)
    return int(any(summary["status"] != "ok") or "series_failure" in summary.meta)


@click.command()
@click.argument("file", metavar="PIPELINE")
@plugins
def validate(file: str, plugin_files: tuple[Path, ...]) -> None:
    """Check a pipeline file and its input's headers, without reading a pixel."""
    pipeline = _with_output(file, plugin_files)
    pipeline.validate()
    click.echo(f"{file} is valid: {', '.join(type(step).__name__ for step in pipeline.steps)}")


def _with_output(file: str, plugin_files: Sequence[Path]) -> "sd_plugin.Pipeline":
    from sd_plugin.pipeline.registry import Registry

    pipeline = sd_plugin.Pipeline._from_file(file, Registry(plugin_files))
    if pipeline._declaration.output is None:
        raise InputError(f"{file}: 'output' is missing; name the file to write")
    return pipeline


def list_jobs(
    jobs: Sequence[Any], workers: int | None, overwrite: bool, *, in_full: bool = False, refused: int = 0
) -> int:
    """A dry run, and its exit status. `in_full`, it also shows what is understood of each burst.

    `refused` counts the files that did not become jobs.
    """
    from tqdm import tqdm

    from sd_plugin.pipeline.forecast import forecast
    from sd_plugin.pipeline.night.standing import standing_of
    from sd_plugin.support.workers import Workers

    workers = Workers(workers or jobs[0].workers).count
    costs = []
    faulty = 0
    for job in jobs:
        with warnings_about(job.name):
            standing = standing_of(job, overwrite=overwrite)
        if standing.done:
            click.echo(f"{job.name}: already done")
        elif standing.faults or standing.survey.outline is None:
            faulty += 1
            click.echo("\n".join(f"{job.name}: fault: {fault}" for fault in standing.faults))
        else:
            costs.append(forecast(standing.survey.outline, workers))
            frames = standing.survey.facts["frames"].value
            seconds, memory = costs[-1]
            click.echo(f"{job.name}: frames: {frames}; about {seconds:.1f} s and {memory / 1e9:.1f} GB")
        if in_full and standing.survey.facts:
            show_survey(standing.survey, indent="  ")
    total = tqdm.format_interval(sum(s for s, _ in costs))
    peak = max((memory for _, memory in costs), default=0)
    click.echo(
        f"{len(costs)} to do, {len(jobs) - len(costs) - faulty} done, {faulty + refused} with faults. "
        f"Expected time {total} with {workers} workers on this machine, and {peak / 1e9:.1f} GB of memory."
    )
    return 2 if faulty + refused else 0

"""``sd-plugin run`` and ``sd-plugin validate``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import sd_plugin
from sd_plugin.cli.describe import show_survey
from sd_plugin.cli.options import night_options, plugins
from sd_plugin.cli.restore import tell_result
from sd_plugin.support.errors import InputError, warnings_about


@click.command()
@click.argument("file", metavar="PIPELINE")
@click.option(
    "--workers",
    type=click.IntRange(1),
    metavar="N",
    help="How many processes work at once. By default, all usable cores. The result does not depend on it.",
)
@plugins
@night_options
def run(
    file: str,
    workers: int | None,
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
    result = pipeline.run(workers=workers, overwrite=overwrite, scheduler=scheduler)
    if isinstance(result, sd_plugin.kit.Product):
        tell_result(result, str(pipeline._declaration.output))
        return 0
    if failed := sum(result["status"] != "ok"):
        click.echo(f"{failed} of {len(result)} bursts failed", err=True)
    return int(failed > 0 or "series_failure" in result.meta)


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

    from sd_plugin.pipeline.night.forecast import forecast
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
            costs.append(forecast(job, standing.survey.outline, workers))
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

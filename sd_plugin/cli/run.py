"""``sd-plugin run`` and ``sd-plugin validate``."""

import click

import sd_plugin
from sd_plugin.cli.options import quiet
from sd_plugin.cli.restore import tell_result
from sd_plugin.errors import InputError
from sd_plugin.schemas import restore_options


@click.command()
@click.argument("file", metavar="PIPELINE")
@click.option("--workers", type=click.IntRange(1), metavar="N", help=restore_options()["workers"]["description"])
@click.option("--overwrite", is_flag=True, help="Replace outputs. A night replaces only those made with other inputs.")
@click.option("--dry-run", is_flag=True, help="List the bursts, their faults, and the time and memory expected.")
@click.option("--scheduler", metavar="ADDRESS", help="Send the bursts to this Dask scheduler.")
@quiet
def run(file: str, workers: int | None, overwrite: bool, dry_run: bool, scheduler: str | None) -> int:
    """Run a pipeline file, for one burst or a night. Run again, a night does only what is left."""
    pipeline = sd_plugin.Pipeline.from_file(file)
    if pipeline._declaration.output is None:
        raise InputError(f"{file}: 'output' is missing; name the file to write")
    if dry_run:
        return _dry_run(pipeline, workers, overwrite)
    result = pipeline.run(workers=workers, overwrite=overwrite, scheduler=scheduler)
    if isinstance(result, sd_plugin.RestoredImage):
        tell_result(result, pipeline._declaration.output)
        return 0
    if failed := sum(result["status"] != "ok"):
        click.echo(f"{failed} of {len(result)} bursts failed", err=True)
    return int(failed > 0)


@click.command()
@click.argument("file", metavar="PIPELINE")
def validate(file: str) -> None:
    """Check a pipeline file and its input's headers, without reading a pixel."""
    pipeline = sd_plugin.Pipeline.from_file(file)
    pipeline.validate()
    click.echo(f"{file} is valid: {', '.join(type(step).__name__ for step in pipeline.steps)}")


def _dry_run(pipeline: "sd_plugin.Pipeline", workers: int | None, overwrite: bool) -> int:
    from tqdm import tqdm

    from sd_plugin.pipeline.night.forecast import forecast
    from sd_plugin.pipeline.night.plan import burst_state, night_jobs
    from sd_plugin.workers import Workers

    workers, jobs = Workers(workers).count, night_jobs(pipeline._declaration)
    costs, faulty = [], 0
    for job in jobs:
        state = burst_state(job, overwrite=overwrite)
        if state.faults or state.survey.outline is None:
            faulty += 1
            click.echo("\n".join(f"{job.name}: fault: {fault}" for fault in state.faults))
        elif state.done:
            click.echo(f"{job.name}: already done")
        else:
            costs.append(forecast(job, state.survey.outline, workers))
            frames, (seconds, memory) = state.survey.facts["frames"].value, costs[-1]
            click.echo(f"{job.name}: frames: {frames}; about {seconds:.1f} s and {memory / 1e9:.1f} GB")
    total, peak = tqdm.format_interval(sum(s for s, _ in costs)), max((memory for _, memory in costs), default=0)
    click.echo(
        f"{len(costs)} to do, {len(jobs) - len(costs) - faulty} done, {faulty} with faults. "
        f"Expected time {total} with {workers} workers on this machine, and {peak / 1e9:.1f} GB of memory."
    )
    return 2 if faulty else 0

"""`mtkde map`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mtkde import _choices
from mtkde.cli import options as shared
from mtkde.cli import terminal
from mtkde.cli.study import options_from, prepared_model

if TYPE_CHECKING:
    from mtkde.io.study_file import StudyFile
    from mtkde.risk.export import Extra


@click.command("map", short_help="Write one risk raster per group.")
@click.option("-o", "--output", metavar="DIR", help="Folder for the rasters and manifest.json.")
@shared.study_options
@click.option(
    "--estimator",
    type=shared.choice(_choices.Estimator),
    help="How groups share. [default: constant, or expert with --similarity]",
)
@shared.model_options
@click.option(
    "--values",
    type=shared.choice(_choices.Values),
    help="What the rasters hold. [default: density]",
)
@shared.overwrite_option
@shared.quiet_option
def command(events: str, **flags: Any) -> None:
    """Write one risk raster per group, and a manifest of the run.

    EVENTS is a table or vector file of events, a study.toml, or the manifest.json of an earlier
    run. Flags override the options in those two.

    \b
    mtkde map crimes.csv --layers city/ --area border.geojson -o maps
    """
    write_maps(events, options_from(events, flags))


def write_maps(events: str, options: StudyFile, extras: Sequence[Extra] = ()) -> None:
    """Map a study, and list the rasters."""
    from mtkde.io.output import OutputFolder

    if options.output is None:
        raise click.UsageError("Name the output folder with -o, such as -o maps.")
    OutputFolder(options.output, overwrite=options.overwrite).check_early()
    with terminal.progress_bar() as progress:
        manifest = prepared_model(events, options, progress).write(extras=extras)
    folder = Path(options.output)
    rows = [(group.name, group.events, folder / group.file) for group in manifest.groups]
    terminal.result(terminal.table(["group", "events", "raster"], rows))

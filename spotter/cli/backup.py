"""`spotter backup` and `spotter restore`."""

from pathlib import Path
from typing import Annotated

import typer

from spotter.cli.options import ConfigOption, DataDirOption, read_config
from spotter.cli.output import say
from spotter.core.errors import UsageError

Archive = Annotated[Path, typer.Argument(metavar="FILE.zip")]


def backup(archive: Archive, config: ConfigOption = None, data_dir: DataDirOption = None) -> None:
    """Copy the data folder and the config to one checked file. Listening goes on."""
    from spotter.service.backup import back_up

    site = read_config(config)
    config_files = list(dict.fromkeys(filter(None, [config, *site.named_files().values()])))
    folder = site.data_folder(data_dir)
    back_up(folder, archive, config_files)
    say(f"Backed up {folder} to {archive} ({archive.stat().st_size / 1e6:.1f} MB), and checked it.")
    if not config:
        say("The config is not in it. To add that, give --config.")


def restore(archive: Archive, config: ConfigOption = None, data_dir: DataDirOption = None) -> None:
    """Put a backup in the data folder, and set aside what was there. Stop spotter first."""
    from spotter.core.clock import SystemClock
    from spotter.incidents.store.keeper import mark_restored
    from spotter.notify.store import forget_pages
    from spotter.running.live.datadir import claim_data_dir, is_claimed
    from spotter.service import backup
    from spotter.supervision.downtime import record_restore

    site = read_config(config)
    folder, paused = site.data_folder(data_dir), 0
    if is_claimed(folder):
        raise UsageError(f"{folder}: is in use, so nothing was restored. Stop spotter first.")

    def prepare(staged: Path) -> None:
        nonlocal paused
        paused = mark_restored(staged, site.incidents, SystemClock())
        forget_pages(staged)
        record_restore(staged)

    with claim_data_dir(folder, ()):
        made, aside = backup.restore(archive, folder, prepare)
    say(f"Restored {folder} from the backup {made}.")
    if aside:
        say(f"What was there is kept in {aside}. Delete that once you are sure.")
    if (folder / backup.CONFIG_FOLDER).exists():
        say(f"Your config was not changed. The backup's is in {folder / backup.CONFIG_FOLDER}.")
    if paused:
        say(
            f"Incidents that were not closed: {paused}. They are paused, and page nobody until "
            "a dispatcher resumes them at the console."
        )

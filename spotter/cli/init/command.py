"""The command's flags, and the order of its steps."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from spotter.cli.check import show_results
from spotter.cli.init.asker import Asker, command_line
from spotter.cli.options import RateOption
from spotter.cli.output import say
from spotter.core.windows import expand_home


def _flag(metavar: str, help_text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help_text, show_default=False, **more)


def init(
    config: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="The config to write.")
    ] = Path("site.toml"),
    profile: Annotated[
        list[str] | None, _flag("NAME", 'An agency\'s profile, or "none" for common calls only.')
    ] = None,
    codeword: Annotated[list[str] | None, _flag("PHRASE", "A codeword of your own.")] = None,
    source: Annotated[
        list[str] | None, _flag("INPUT", 'An input as for `listen`, or "upload".')
    ] = None,
    rate: RateOption = None,
    upload_key: Annotated[str | None, _flag("KEY", "For uploads. Otherwise one is made.")] = None,
    roster: Annotated[
        str | None, _flag("FILE", "A file of your units, or their call signs with commas.")
    ] = None,
    roster_column: Annotated[
        str | None, _flag("HEADING", "The column of that file that names the units.")
    ] = None,
    notify: Annotated[list[str] | None, _flag("URL", "An Apprise URL to tell of alerts.")] = None,
    send_test: Annotated[bool, typer.Option(help="Send each notification a test.")] = True,
    share: Annotated[bool | None, typer.Option(help="Let other PCs open the console.")] = None,
    port: Annotated[int | None, _flag("N", "The console's port.", min=1, max=65535)] = None,
    account: Annotated[str | None, _flag("NAME", "The first account, a supervisor.")] = None,
    password: Annotated[
        str | None,
        _flag("TEXT", "Its password. Safer on standard input.", envvar="SPOTTER_PASSWORD"),
    ] = None,
    trial_until: Annotated[
        str | None, _flag("DAY", "Sound and page nothing until this day, such as 2027-03-01.")
    ] = None,
    test_call: Annotated[
        bool | None, typer.Option(help="End by listening for a test call on the radio.")
    ] = None,
    wait: Annotated[
        int, typer.Option(metavar="S", min=1, max=3600, help="How long to wait for that call.")
    ] = 180,
    data_dir: Annotated[Path | None, _flag("DIR", "Where incidents and accounts are kept.")] = None,
    model: Annotated[str | None, _flag("NAME", "The speech model, if not small.")] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an existing config, and keep a copy of it.")
    ] = False,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Ask nothing: what no flag answers is left out.")
    ] = False,
) -> None:
    """Set up a site by answering questions. Every answer can be a flag."""
    from spotter.cli.init import inputs, questions
    from spotter.cli.init.first_call import hear_first_call, where_the_console_is
    from spotter.cli.init.new_config import NewConfig
    from spotter.running.live.readiness import run_checks

    asker = Asker(is_interactive=sys.stdin.isatty() and not yes)
    site = NewConfig(questions.choose_file(asker, config, force))
    site.set(model=model, data_dir=data_dir and str(expand_home(data_dir).absolute()))
    questions.choose_codewords(asker, site, profile, codeword)
    inputs.choose_inputs(asker, site, source, rate, upload_key)
    questions.choose_roster(asker, site, roster, roster_column)
    all_delivered = questions.choose_notifications(asker, site, notify, send_test)
    questions.choose_trial(asker, site, trial_until)
    questions.choose_access(asker, site, share, port, account, password)
    settings = site.write()

    say("\nChecking it. The first time, this fetches the speech model.")
    untried = settings.model_copy(update={"notify": ()})  # those have had their test
    status = show_results(run_checks(untried, None, send_test=False))
    if status:
        say(f"Mend that, then run: {command_line('check', site.path)}")
        raise typer.Exit(status)
    sounding = settings.model_copy(update={"trial_until": None})  # or the test could prove nothing
    heard = hear_first_call(asker, sounding, test_call, wait)
    say(f"\nspotter is not listening now. Start it with:\n  {command_line('listen', site.path)}")
    say(where_the_console_is(settings, settings.console.port))
    if settings.console.host == "0.0.0.0":
        adding = command_line("account add NAME --role dispatcher", site.path)
        say(f"Give each dispatcher an account with:\n  {adding}")
    raise typer.Exit(0 if all_delivered and heard else 1)

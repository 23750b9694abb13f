"""Every part wired together in this process, with handed-in transcripts."""

import shutil
import time
from contextlib import closing, contextmanager, nullcontext

from spotter.core.messages import PassedOver
from spotter.running.live.instance import Instance, Options
from spotter.settings.config import Config
from spotter.settings.load import load_config
from spotter.workers.worker import Worker
from tests.notify.rig import Receiver
from tests.stub import StubRecogniser
from tests.support import FIXTURES, wait_until


def test_a_trouble_found_as_the_data_folder_opens_reaches_the_destinations(tmp_path):
    (tmp_path / "tuning.json").write_text("damaged")
    options = Options(sources=[], data_dir=tmp_path, port=0)
    workers = [Worker(StubRecogniser("Utah Engine 7 has arrived."))]
    with closing(Receiver()) as receiver:
        config = Config.model_validate({"notify": [receiver.webhook(trouble=True)]})
        with Instance(config, lambda _: None, options, workers=lambda _: nullcontext(workers)):
            wait_until(lambda: any(b"tuning.json" in post.content for post in receiver.posts))


@contextmanager
def listening(folder, text, hears="Engine 7, mayday."):
    """Yields the instance, and a function that waits for an event."""
    path, events = folder / "site.toml", []
    path.write_text(text)
    options = Options(config_path=path, data_dir=folder / "data", port=0)
    workers = nullcontext([Worker(StubRecogniser(hears))])

    def wait_for(kind, **fields):
        wanted = (fields | {"type": kind}).items()
        return wait_until(lambda: [each for each in events if wanted <= each.items()])[-1]

    with Instance(load_config(path), events.append, options, workers=lambda _: workers) as instance:
        wait_for("ready")
        yield instance, wait_for


def test_a_config_saved_cut_off_is_announced_and_its_last_source_is_still_heard(tmp_path):
    sources = [f'[[sources]]\nname = "{name}"\nfolder = "{name}"\n' for name in ("fire", "ems")]
    for name in ("fire", "ems"):
        (tmp_path / name).mkdir()
    with closing(Receiver()) as receiver:
        address = receiver.webhook()["url"].replace("http", "json")
        chief = f'[[notify]]\nname = "chief"\nurl = "{address}"'
        whole = "".join(sources) + chief
        with listening(tmp_path, whole) as (instance, wait_for):
            (tmp_path / "site.toml").write_text(sources[0])
            assert "ems, notify: chief" in wait_for("trouble", cause="removed")["message"]
            wait_until(lambda: receiver.posts)
            (tmp_path / "site.toml").write_text("")
            wait_for("trouble", cause="no-source")
            standing = {each.cause for each in instance.faults.active() if each.needs_accepting}
            assert standing == {"no-destination", "no-source"}
            shutil.copy(FIXTURES / "mayday.wav", tmp_path / "fire")
            wait_for("alert", source="fire")
            (tmp_path / "site.toml").write_text(whole)
            wait_for("recovered", cause="no-destination")


def test_an_agencys_emptied_roster_is_a_trouble_until_it_is_filled(tmp_path):
    (roster := tmp_path / "units.csv").write_text("71,Engine 7\n")
    text = 'upload.key = "k"\nagencies.city = {channels = ["*"], roster_file = "units.csv"}'
    with listening(tmp_path, text) as (_, wait_for):
        roster.write_text("")
        assert "units.csv" in wait_for("trouble", cause="roster")["message"]
        roster.write_text("71,Engine 8\n")
        wait_for("recovered", cause="roster")


def test_a_channel_whose_filter_was_overturned_is_admitted_after_a_restart_too(tmp_path):
    with listening(tmp_path, 'upload.key = "k"') as (instance, wait_for):
        left_out = PassedOver("filter", "It is not listed.", "upload", "Tac 9", time.time())
        instance.pipeline.sink.passed_over(left_out)
        instance.manager.overturn(wait_for("passed-over")["id"], "Desk 1")
        assert instance.inputs.context.admitted == {"Tac 9"}
    with listening(tmp_path, 'upload.key = "k"') as (instance, _):
        assert instance.inputs.context.admitted == {"Tac 9"}

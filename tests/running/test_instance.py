"""Every part wired together in this process, with handed-in transcripts."""

from contextlib import closing, nullcontext

from spotter.running.live.instance import Instance, Options
from spotter.settings.config import Config
from spotter.workers.worker import Worker
from tests.notify.rig import Receiver
from tests.stub import StubRecogniser
from tests.support import wait_until


def test_a_trouble_found_as_the_data_folder_opens_reaches_the_destinations(tmp_path):
    (tmp_path / "tuning.json").write_text("damaged")
    options = Options(sources=[], data_dir=tmp_path, port=0)
    workers = [Worker(StubRecogniser("Utah Engine 7 has arrived."))]
    with closing(Receiver()) as receiver:
        config = Config.model_validate({"notify": [receiver.webhook(trouble=True)]})
        with Instance(config, lambda _: None, options, workers=lambda _: nullcontext(workers)):
            wait_until(lambda: any(b"tuning.json" in post.content for post in receiver.posts))

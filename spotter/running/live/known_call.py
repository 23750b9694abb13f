"""A known call through a real front end, the model and the built-in rules. It alarms nobody."""

from spotter.audio.files import FileFeed
from spotter.core.errors import InputError
from spotter.core.hearing import Recogniser
from spotter.core.messages import Recording
from spotter.core.resources import SELF_TEST_CLIP
from spotter.running.pipeline import SiteRules, check
from spotter.settings.load import load_config
from spotter.spotting.channel import ChannelSpotter

CHANNEL = "self-test"
CODEWORD = "utah"


def run_self_test(recogniser: Recogniser) -> str | None:
    """None if the codeword was found, else what went wrong."""
    spotter = ChannelSpotter(SiteRules(load_config()).for_source(None))
    feed = FileFeed(Recording(CHANNEL, CHANNEL, SELF_TEST_CLIP), CHANNEL, 0.0)
    try:
        results = [check(spotter, item, recogniser) for items in feed.steps() for item in items]
    except InputError as error:
        return str(error)
    findings = [finding for heard in results for finding in heard.findings]
    if any(finding.codeword == CODEWORD and finding.tier == "alert" for finding in findings):
        return None
    text = " ".join(heard.transmission.text for heard in results if heard.transmission)
    return f'the test call raised no alert, and was heard as "{text}"'

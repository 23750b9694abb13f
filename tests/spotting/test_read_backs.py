"""A call is taken for a dispatcher's read-back only on proof."""

import pytest

from tests.spotting.test_channel import Channel

LISTED = {"dispatch_radios": ["900-909", "Fire Main"]}


def proof(text, radio=None, **settings):
    (finding,) = Channel(**settings).hear(0, 2, text, radio=radio)
    return finding.dispatcher_proof


@pytest.mark.parametrize(
    "text",
    [
        "Fauquier copies Signal 1 from Medic 6",
        "Ladder 4, I copy your mayday",
        "Dispatch to Battalion 2, we have a Code Blue on Aid 9",
        "Battalion 2, respond to a Signal 1 at 40 Birch Street",
        "Attention all units, Truck 8 has declared a Mayday",
    ],
)
def test_a_dispatchers_own_words_are_proof_unless_the_radio_is_a_crews(text):
    assert "read-back" in proof(text)
    assert "read-back" in proof(text, ("4411",))
    assert proof(text, ("4411",), **LISTED) == proof(text, ("4411", "Engine 2")) == ""


@pytest.mark.parametrize(
    "text",
    [
        "Mayday",
        "Command, RIT has a mayday",
        "Command, Ladder 4 has a mayday",
        "Operations, we've got a mayday on the second floor",
        "Ladder 4, Dispatch, code blue",
        "Copy that, code blue",
        "Medic 6 copies, Utah",
    ],
)
@pytest.mark.parametrize("radio", [None, ("4411",), ("4411", "DISPATCH 2")])
def test_words_that_a_crew_might_say_are_no_proof_whatever_the_alias(text, radio):
    assert proof(text, radio) == ""


def test_a_listed_console_is_proof_and_an_alias_never_outranks_the_list():
    assert proof("Mayday", ("903",), **LISTED) == "radio 903 is listed as a dispatch console"
    assert proof("Mayday", ("77", "fire main"), **LISTED)
    (finding,) = Channel(**LISTED).hear(0, 2, "Mayday", radio=("4411", "DISPATCH 2"))
    assert (finding.relayed, finding.dispatcher_proof, finding.unit) == (False, "", None)


def test_one_transcript_that_reads_as_a_crews_call_takes_the_proof_away():
    crews = ("Dispatch from Medic 6, Signal 1",)
    (finding,) = Channel().hear(0, 2, "Dispatch to Medic 6, Signal 1", others=crews)
    assert (finding.unit, finding.dispatcher_proof) == ("Medic 6", "")

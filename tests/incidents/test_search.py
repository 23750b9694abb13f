import pytest

from spotter.incidents.store.search import Search

SAID = {
    "Medic 11": "Medic 11, Signal 1.",
    "Medic 110": "Medic 110, signal 13.",
    "Battalion Chief 2": "Signal one, 10-4.",
    "E7": "E7 on scene, 1 patient.",
    "Medic Engine 104": "Arrived.",
}
FINDS = {
    "Medic 11": ["M11", "m-11", "M 11", "med 11", "medic eleven", "Medic11", '"medic eleven"'],
    "Medic 110": ["M110", "medic one ten", "signal thirteen"],
    "Battalion Chief 2": ["BC2", "signal ten four", "signal 10-4"],
    "E7": ["Engine 7", "engine seven", "e7 scene", "E 7"],
    "Medic Engine 104": ["ME104", "medic engine one oh four", "one hundred and four arrived"],
}


@pytest.mark.parametrize("kind", ["transmission_page", "incident_page"])
def test_a_unit_or_number_is_found_however_it_is_written(rig, kind):
    for number, (unit, utterance) in enumerate(SAID.items()):
        rig.at(number * 600).call(unit=unit, utterance=utterance)
    assert rig.manager.wait_stored(60)

    def units(**filters):
        return {
            each["unit"] for each in getattr(rig.manager.history, kind)(Search(**filters))["items"]
        }

    for unit, searches in FINDS.items():
        assert {text: units(text=text) for text in searches} == {text: {unit} for text in searches}
    for text in ('"signal one"', '"Signal 1"'):
        assert units(text=text) == {"Medic 11", "Battalion Chief 2"}
    assert units(text="Engine 1") == units(text="Medic 13") == set()
    assert units(text="signal one") >= {"Medic 11", "Battalion Chief 2"}
    assert (units(unit="m11"), units(unit="Engine seven")) == ({"Medic 11"}, {"E7"})

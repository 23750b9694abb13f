import pytest

from spotter.core.errors import UsageError
from spotter.settings.config import Config
from spotter.settings.roster import Roster, load_roster
from spotter.settings.roster_file import MAX_ROWS, UnsureColumn


@pytest.fixture
def roster_of(tmp_path):
    def load(text, encoding="utf-8", **keys):
        (tmp_path / "radios.csv").write_bytes(text.encode(encoding))
        return load_roster(Config(roster_file=tmp_path / "radios.csv", **keys))

    return load


def test_an_empty_roster_knows_nobody():
    assert (Roster().units, Roster().name_for("1"), Roster().is_dispatch("1")) == ((), None, False)


def test_unit_tags_match_the_whole_id_and_the_first_row_wins(roster_of):
    text = "# tags\n7101, Chief 1\n71(\\d\\d),Medic $1\n7112,Late\n/(8|9)0(\\d)/,Engine $2\n"
    roster = roster_of(text, roster=["Ladder 7"])
    names = [roster.name_for(radio) for radio in ("7101", "7112", "905", "71123", "19050")]
    assert names == ["Chief 1", "Medic 12", "Engine 5", None, None]
    assert roster.units == ("Ladder 7", "Chief 1", "Late")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "7112,Médic 12\r\n104,E104\r\n",
        "Médic 12\t7112\nE104\t104\n",
        "Radios 2026;;\n\nStation;Call Sign;RADIO_ID\n3;Médic 12;7112\n;;\n1;E104;104\n",
        'Nummer,Fahrzeug\n"7,112",Médic 12\n104.0,E104\n',
        ",007112,Médic 12\n,104,E104\n",
    ],
)
def test_spreadsheet_exports_read_alike(roster_of, text, encoding):
    roster = roster_of(text, encoding)
    assert (roster.name_for("7112"), roster.name_for("104")) == ("Médic 12", "E104")
    assert roster.units == ("Médic 12", "E104")


def test_mdc_ids_are_found_in_hex_and_decimal(roster_of):
    roster = roster_of("5db6,Engine 1\n43981,Engine 2\n0x1828,Engine 3\n4660,Engine 4\n")
    assert roster.name_for("5DB6") == roster.name_for("23990") == "Engine 1"
    assert roster.name_for("ABCD") == "Engine 2"
    assert roster.name_for("1828") == roster.name_for("6184") == "Engine 3"
    assert roster.name_for("1234") is None  # it may be decimal, and a wrong unit is worse than none
    assert roster.name_for("1234", mdc=True) == "Engine 4"
    assert roster_of("Unit,MDC-1200 ID\nEngine 5,23\n").name_for("0023") == "Engine 5"


def test_consoles_come_from_the_config_the_file_and_their_names(roster_of):
    text = "ID,Name,Dispatch\n1,Fire Main,yes\n2,Dispatch 2,\n3,Engine 3,no\n4,Alarm,\n5,North,\n"
    roster = roster_of(text, dispatch_radios=[4, "900-909", "8\\d", "North"])
    radios = ["1", "2", "3", "4", "5", "905", "910", "81"]
    assert [each for each in radios if not roster.is_dispatch(each)] == ["3", "910"]
    assert not roster.is_dispatch("77", alias="Console 3")  # the list lacks it
    assert roster_of(text).is_dispatch("77", "Console 3")
    assert roster_of(text).is_dispatch("77", "fire main")
    assert not roster.is_dispatch("3", alias="Dispatch")
    assert roster.units == ("Engine 3",)
    assert roster_of("1,Fire Main,dispatch\n2,Engine 2,1\n").units == ("Engine 2",)


def test_a_list_of_call_signs_needs_no_ids(roster_of):
    assert roster_of("Radio ID,Unit\n").units == ()
    assert roster_of("Unit\nEngine 7\nMedic 11\n").units == ("Engine 7", "Medic 11")


@pytest.mark.parametrize(
    ("row", "message"),
    [("71(,Medic", "not a valid pattern"), ("1.41E+06,E96", "lost digits")],
)
def test_a_bad_row_is_named(roster_of, row, message):
    with pytest.raises(UsageError, match=f"radios.csv, line 2: .*{message}"):
        roster_of(f"1,Engine 1\n{row}\n")


def test_ids_with_no_names_are_not_taken_for_call_signs(roster_of):
    with pytest.raises(UsageError, match="no unit beside it"):
        roster_of("7112,\n104,\n")
    with pytest.raises(UsageError, match="no column of unit names"):
        roster_of("Radio ID,Dispatch\n7112,no\n")


@pytest.mark.parametrize(
    ("headings", "row", "column"),
    [
        ("Agency,Unit ID,Radio ID", "Lakeside Fire,Engine 4,4101", "Unit ID"),
        ("Agency,Unit Number,Radio ID", "Lakeside Fire,Engine 4,4101", "Unit Number"),
        ("Radio Alias,Unit #,RID", "LFD E4 PORT A,Engine 4,4101", "Unit #"),
        ("Radio ID,Radio Alias,Apparatus ID", "4101,E4-P1,Engine 4", "Apparatus ID"),
        ("Unit ID,Station,Unit Name", "4101,Station 2,Engine 4", "Unit Name"),
        ("Dept,Station,Vehicle,Radio", "Lakeside Fire,Station 2,Engine 4,4101", "Vehicle"),
        ("Name,Call Sign,Portable ID 1,Portable ID 2", "Pat,Engine 4,4100,4101", "Call Sign"),
    ],
)
def test_the_units_column_is_found_and_named(roster_of, headings, row, column):
    roster = roster_of(f"{headings}\n{row}\n")
    assert (roster.name_for("4101"), roster.units) == ("Engine 4", ("Engine 4",))
    assert f'units from column "{column}"' in roster.summary[0]


@pytest.mark.parametrize(
    ("text", "answer", "unit"),
    [
        ("Agency,Crew,Radio ID\nLakeside Fire,Harbor Master,4101\n", "Crew", "Harbor Master"),
        ("Name,Vehicle,Radio ID\nPat Lee,Engine 4,4101\n", "Vehicle", "Engine 4"),
        ("Unit Number,Alias,Radio ID\n2019,Engine 4,4101\n", "Alias", "Engine 4"),
        ("Battalion 1,Engine 4,4101\n", "2", "Engine 4"),
        ("Radio ID,Unit,Station\n4101,,North\n", "Station", "North"),
    ],
)
def test_a_column_in_doubt_is_asked_for(roster_of, text, answer, unit):
    with pytest.raises(UnsureColumn, match="roster_column") as raised:
        roster_of(text)
    assert answer in raised.value.candidates
    assert roster_of(text, roster_column=answer.lower()).name_for("4101") == unit
    with pytest.raises(UnsureColumn, match='no column "Truck"'):
        roster_of(text, roster_column="Truck")


def test_a_type_1_engine_is_no_console_and_those_that_are_get_listed(roster_of):
    roster = roster_of("Radio ID,Unit,Type\n4101,Engine 4,1\n900,Fire Main,Console\n4102,Aid 2,Y\n")
    assert [roster.is_dispatch(each) for each in ("4101", "900", "4102")] == [False, True, False]
    assert roster.summary[1] == "Its dispatch consoles: Fire Main."


@pytest.mark.parametrize("cell", ['"4101,4102"', "4101; 4102", "4101/4102", '"4101\n4102"'])
def test_a_cell_may_hold_several_ids(roster_of, cell):
    roster = roster_of(f"Unit,Radio ID\nEngine 4,{cell}\nAid 2,4103\n")
    assert roster.name_for("4101") == roster.name_for("4102") == "Engine 4"
    assert roster.unused_rows == ()


def test_a_comma_between_threes_parts_short_ids_and_groups_long_ones(roster_of):
    assert roster_of('"411,412",Engine 4\n413,Aid 2\n').name_for("412") == "Engine 4"
    assert roster_of('"411,412",Engine 4\n"411,413",Aid 2\n').name_for("411412") == "Engine 4"


def test_each_row_that_is_of_no_use_is_named_and_the_rest_are_read(roster_of):
    rows = ["Engine 4,4101", ",4102", "Aid 2,TBD", "Aid 3,4103", "Aid 5,4103", "Aid 6,4104,4105"]
    roster = roster_of("\n".join(["Unit,Radio ID", *rows, "Engine 4,4101", "Total,7"]))
    assert [each.split(":")[0] for each in roster.unused_rows] == [
        f"line {line}" for line in (3, 4, 6, 7, 9)
    ]
    assert "also on line 5" in roster.unused_rows[2]
    assert [roster.name_for(each) for each in ("4101", "4102", "4103", "7")] == [
        "Engine 4",
        *[None] * 3,
    ]
    assert roster.units == ("Engine 4", "Aid 2", "Aid 3", "Aid 5")


def test_a_radio_id_belongs_to_its_system(roster_of):
    roster = roster_of("System,Radio ID,Unit\nlake,41,Engine 4\nHill,41,Aid 2\n,42,Aid 3\n")
    systems = ("Lake", "hill", "other", None)
    names = [roster.on_system(each).name_for("41") for each in systems]
    assert (names, roster.unused_rows) == (["Engine 4", "Aid 2", None, None], ())
    assert roster.on_system("other").name_for("42") == "Aid 3"


def test_too_many_rows_are_refused(roster_of):
    with pytest.raises(UsageError, match="more than 50,000 rows"):
        roster_of("1,Engine 1\n" * (MAX_ROWS + 1))

"""Everything that decides what one source's words mean."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy

from spotter.core.hearing import Vocabulary
from spotter.core.messages import Speaker
from spotter.settings.codewords import Codeword
from spotter.settings.config import Config
from spotter.settings.roster import Roster
from spotter.settings.word_lists import call_sign_words
from spotter.spotting.units.call_signs import CallSigns

_MOST_KINDS_SEARCHED = 8


class Rules:
    def __init__(
        self, config: Config, roster: Roster | None = None, source: str | None = None
    ) -> None:
        self.roster = roster or Roster(config.roster)
        self.codewords = config.codewords_for(source)
        self.call_signs = CallSigns(call_sign_words(), self.roster.units, config.dispatch_names)
        self._profiles = config.profiles_for(source)
        self._pronunciations = tuple(config.pronunciations.items())
        self.alarm_codewords = tuple(
            each
            for each in self.codewords
            if each.severity != "advisory" and not each.only_after_button
        )
        self.vocabulary = self._vocabulary(after_button=False)
        self.open_mic_vocabulary = self._vocabulary(after_button=True)
        self.keenness: Mapping[tuple[str, tuple[str, ...]], float] = {}
        self._by_phrase: dict[str, list[Codeword]] = {}
        for codeword in self.codewords:
            for phrase in codeword.phrases:
                self._by_phrase.setdefault(phrase, []).append(codeword)

    def with_units_out(self, names: Iterable[str]) -> "Rules":
        """The same rules, knowing which units are out on calls. It is cheap."""
        rules = copy(self)
        rules.call_signs = self.call_signs.with_units_out(names)
        return rules

    def with_keenness(self, keenness: Mapping[tuple[str, tuple[str, ...]], float]) -> "Rules":
        """With the sensitivity that the site's talk leaves to spare, by codeword and phrases."""
        rules = copy(self)
        rules.keenness = keenness
        return rules

    def on_system(self, system: str | None) -> "Rules":
        """The same rules, for a call on one radio system. It is cheap."""
        rules = copy(self)
        rules.roster = self.roster.on_system(system)
        return rules

    def _vocabulary(self, after_button: bool) -> Vocabulary:
        wanted = [each for each in self.codewords if after_button or not each.only_after_button]
        # Every primed word costs time on every transmission, and is sometimes invented. They go
        # to the codewords that sound an alarm, first phrases first in case the prompt fills up.
        alarms = self.alarm_codewords
        primed = [phrase for codeword in alarms for phrase in codeword.phrases[:1]]
        primed += [p for codeword in alarms if codeword.prime_all for p in codeword.phrases[1:]]
        return Vocabulary(
            phrases=tuple(dict.fromkeys(p for codeword in wanted for p in codeword.phrases)),
            primed=tuple(dict.fromkeys(primed)),
            unit_kinds=call_sign_words().common_kinds,
            pronunciations=self._pronunciations,
            longer_forms=self._longer_forms(alarms),
        )

    def _longer_forms(self, alarms: Sequence[Codeword]) -> tuple[tuple[str, str], ...]:
        """Chance often meets one short word, but seldom in the form that crews are taught."""
        on_roster = Counter(unit.split()[0] for unit in self.roster.units if " " in unit)
        own = [kind for kind, _ in on_roster.most_common(_MOST_KINDS_SEARCHED) if kind.isalpha()]
        kinds = [*dict.fromkeys([*call_sign_words().common_kinds, *own])]
        forms = []
        for codeword in alarms:
            taught = (rule.before for rule in codeword.context if rule.then == "alert")
            replies = [words for each in taught for words in each if "<" not in words]
            for word in filter(str.isalpha, codeword.phrases):
                follows = [word] if codeword.kind == "open" else kinds
                forms += [(f"{word} {each}", word) for each in follows]
                forms += [(f"{each} {word}", word) for each in replies]
        return tuple(forms)

    def agency_kinds(self, codeword_ids: Sequence[str]) -> set[str]:
        """The kinds of unit that the profile vouches for. Of several, a codeword may say which."""
        users = [each for each in self._profiles if any(e in each.codewords for e in codeword_ids)]
        kinds = [set(each.unit_kinds) for each in users or self._profiles]
        return set.intersection(*kinds) if kinds else set()

    def is_console(self, radio: Speaker | None) -> bool | None:
        """None unless the radio's ID settles it."""
        if radio is None:
            return None
        roster = self.roster
        if roster.is_dispatch(radio.radio_id, radio.alias, radio.mdc):
            return True
        is_named = roster.name_for(radio.radio_id, radio.mdc) or radio.alias
        return False if is_named or (radio.radio_id and roster.lists_consoles) else None

    def codewords_with(self, phrase: str) -> list[Codeword]:
        return self._by_phrase.get(phrase, [])

    def codeword(self, codeword_id: str) -> Codeword | None:
        return next((each for each in self.codewords if each.id == codeword_id), None)

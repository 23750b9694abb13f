"""How a site says its own words."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

ARPABET = (  # noqa: SIM905
    "AA AE AH AO AW AY B CH D DH EH ER EY F G HH IH IY JH K L M N NG OW OY P R S SH T TH UH UW "
    "V W Y Z ZH"
).split()

"""Decodes the bits of the broadcast navigation messages.

These are LNAV of GPS and QZSS (IS-GPS-200, 20.3.3), I/NAV of Galileo (OS SIS ICD, 4.3), and D1 and
D2 of BeiDou (B1I ICD, 5.2 and 5.3). Each sends an ephemeris in numbered parts. With parity and
headers removed and the parts joined, the ephemeris is one string of bit fields.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Fields = dict[str, float]

_SEMICIRCLE_FIELDS = (
    "mean_anomaly", "node", "inclination", "perigee", "delta_n", "node_rate", "inclination_rate"
)  # fmt: skip
"""The fields that are sent in semicircles, or in semicircles per second.

"node" is the longitude of the ascending node.
"""
_CRC24Q = 0x1864CFB
_LNAV_SUBFRAME_ID, _LNAV_SV_ID = slice(43, 46), slice(50, 56)


class EphemerisPart(NamedTuple):
    """One subframe, word or page."""

    number: int
    issue: int | None
    """The issue of data, which all parts of one ephemeris share. None if this part has none."""
    bits: str


@dataclass(frozen=True)
class NavMessage:
    """One kind of navigation message.

    Each field of `layout` is `name:bits` or `name:bits:power`. For example, `cuc:s16:-29` is a
    signed field of 16 bits in units of 2⁻²⁹. A field with no name, such as `:10`, is unused bits.

    The field `codes` is GPS's "codes on L2". Galileo has two group delays: `group_delay` is for
    E1-E5a, and `second_delay` is for E1-E5b.
    """

    read_part: Callable[[Sequence[int]], EphemerisPart | None]
    """Reads a part from a receiver's 32-bit words. It returns None if they hold no such part."""
    part_numbers: tuple[int, ...]
    """The numbers of the parts that make up an ephemeris."""
    layout: str


def unpack(layout: str, bits: str) -> Fields:
    """Return the fields of a string of bits, with angles in radians."""
    fields, start = {}, 0
    for name, size, *power in (field.split(":") for field in layout.split()):
        width = int(size.removeprefix("s"))
        value = int(bits[start : start + width], 2)
        if size[0] == "s" and bits[start] == "1":
            value -= 1 << width
        exponent = int(power[0]) if power else 0
        scale = 2.0**exponent * (math.pi if name in _SEMICIRCLE_FIELDS else 1)
        fields[name], start = value * scale, start + width
    return fields


def _lnav_bits(words: Sequence[int]) -> str:
    """Return the 24 data bits of each word, or "" if the words are not LNAV.

    CNAV also has ten words. Its preamble, 0x8B, is in the top byte, two bits higher than LNAV's.
    """
    if len(words) != 10 or words[0] >> 22 & 0xFF != 0x8B or words[0] >> 24 == 0x8B:
        return ""
    return "".join(f"{word >> 6 & 0xFFFFFF:024b}" for word in words)


def _lnav_part(words: Sequence[int]) -> EphemerisPart | None:
    bits = _lnav_bits(words)
    if not bits or (number := int(bits[_LNAV_SUBFRAME_ID], 2)) not in (1, 2, 3):
        return None
    # The issue of data is the low byte of IODC in subframe 1, and IODE in subframes 2 and 3.
    issue_offset = {1: 168, 2: 48, 3: 216}[number]
    return EphemerisPart(number, int(bits[issue_offset : issue_offset + 8], 2), bits[48:])


def klobuchar(words: Sequence[int]) -> tuple[float, ...] | None:
    """Return the ionosphere coefficients α₀ to β₃, if the words are GPS subframe 4, page 18."""
    bits = _lnav_bits(words)
    # Page 18 is identified by the value 56 in its SV ID field.
    if not bits or (int(bits[_LNAV_SUBFRAME_ID], 2), int(bits[_LNAV_SV_ID], 2)) != (4, 56):
        return None
    powers = (-30, -27, -24, -24, 11, 14, 16, 16)
    layout = " ".join(f"{index}:s8:{power}" for index, power in enumerate(powers))
    return tuple(unpack(layout, bits[56:]).values())


def _inav_part(words: Sequence[int]) -> EphemerisPart | None:
    """Return the I/NAV word that an even and an odd page part hold, or None if the CRC fails."""
    bits = "".join(f"{word:032b}" for word in words[:8])
    even, odd = bits[:114], bits[128:234]
    if len(words) < 8 or (even[:2], odd[:2]) != ("00", "10") or _crc_remainder(even + odd):
        return None
    word = even[2:] + odd[2:18]
    number = int(word[:6], 2)
    issue = None if number == 5 else int(word[6:16], 2)  # Word type 5 has no issue of data.
    return EphemerisPart(number, issue, word)


def _crc_remainder(bits: str) -> int:
    """Return the CRC-24Q remainder, which is 0 for bits that end in their correct checksum."""
    value = int(bits, 2)
    while (shift := value.bit_length() - _CRC24Q.bit_length()) >= 0:
        value ^= _CRC24Q << shift
    return value


def _beidou_bits(words: Sequence[int]) -> str:
    """Return the data bits: 26 of word 1 and 22 of each other word, or "" without a preamble."""
    if len(words) != 10 or words[0] >> 19 & 0x7FF != 0b11100010010:
        return ""
    rest = (f"{word >> 8 & 0x3FFFFF:022b}" for word in words[1:])
    return f"{words[0] >> 4 & 0x3FFFFFF:026b}" + "".join(rest)


# BeiDou's parts share no issue of data. The time at which part 1 was sent stands in for it, and is
# computed from each part's own second of the week, in bits 18 to 37.
# Every subframe is tried both as D1 and as D2. Parts are 6 s apart in D1 and 3 s apart in D2, so
# the wrong reading never gives a full set of parts with the same issue.
def _d1_part(words: Sequence[int]) -> EphemerisPart | None:
    if not (bits := _beidou_bits(words)):
        return None
    number = int(bits[15:18], 2)
    return EphemerisPart(number, int(bits[18:38], 2) - 6 * (number - 1), bits[38:])


_D2_PAGES = {
    1: (42, 102), 3: (80, 108), 4: (42, 106), 5: (42, 106), 6: (42, 106), 7: (42, 106),
    8: (42, 108), 9: (42, 106), 10: (42, 61),
}  # fmt: skip
"""For each page of D2, the range of its data bits that belongs to the ephemeris."""


def _d2_part(words: Sequence[int]) -> EphemerisPart | None:
    bits = _beidou_bits(words)
    if bits[15:18] != "001" or (page := int(bits[38:42], 2)) not in _D2_PAGES:
        return None
    return EphemerisPart(page, int(bits[18:38], 2) - 3 * (page - 1), bits[slice(*_D2_PAGES[page])])


_LNAV = NavMessage(
    _lnav_part,
    (1, 2, 3),
    """:10 codes:2 ura:4 health:6 :2 :88 group_delay:s8:-31 :8 toc:16:4
    af2:s8:-55 af1:s16:-43 af0:s22:-31 :2
    issue:8 crs:s16:-5 delta_n:s16:-43 mean_anomaly:s32:-31 cuc:s16:-29 eccentricity:32:-33
    cus:s16:-29 sqrt_a:32:-19 toe:16:4 :8
    cic:s16:-29 node:s32:-31 cis:s16:-29 inclination:s32:-31 crc:s16:-5 perigee:s32:-31
    node_rate:s24:-43 :8 inclination_rate:s14:-43""",
)
_INAV = NavMessage(
    _inav_part,
    (1, 2, 3, 4, 5),
    """:6 issue:10 toe_minutes:14 mean_anomaly:s32:-31 eccentricity:32:-33 sqrt_a:32:-19 :2
    :16 node:s32:-31 inclination:s32:-31 perigee:s32:-31 inclination_rate:s14:-43 :2
    :16 node_rate:s24:-43 delta_n:s16:-43 cuc:s16:-29 cus:s16:-29 crc:s16:-5 crs:s16:-5 sisa:8
    :16 prn:6 cic:s16:-29 cis:s16:-29 toc_minutes:14 af0:s31:-34 af1:s21:-46 af2:s6:-59 :2
    :47 group_delay:s10:-32 second_delay:s10:-32
    e5b_health:2 e1_health:2 e5b_invalid:1 e1_invalid:1""",
)
_BEIDOU_CLOCK = "health:1 :5 ura:4 :13 toc:17:3 tgd1:s10 tgd2:s10"
_D1 = NavMessage(
    _d1_part,
    (1, 2, 3),
    f"""{_BEIDOU_CLOCK} :64 af2:s11:-66 af0:s24:-33 af1:s22:-50 issue:5
    delta_n:s16:-43 cuc:s18:-31 mean_anomaly:s32:-31 eccentricity:32:-33 cus:s18:-31
    crc:s18:-6 crs:s18:-6 sqrt_a:32:-19 toe:17:3 inclination:s32:-31 cic:s18:-31
    node_rate:s24:-43 cis:s18:-31 inclination_rate:s14:-43 node:s32:-31 perigee:s32:-31""",
)
_D2 = NavMessage(
    _d2_part,
    tuple(_D2_PAGES),
    f"""{_BEIDOU_CLOCK} af0:s24:-33 af1:s22:-50 af2:s11:-66 issue:5
    delta_n:s16:-43 cuc:s18:-31 mean_anomaly:s32:-31 cus:s18:-31 eccentricity:32:-33
    sqrt_a:32:-19 cic:s18:-31 cis:s18:-31 toe:17:3 inclination:s32:-31 crc:s18:-6 crs:s18:-6
    node_rate:s24:-43 node:s32:-31 perigee:s32:-31 inclination_rate:s14:-43""",
)
_MESSAGES = {"G": (_LNAV,), "J": (_LNAV,), "E": (_INAV,), "C": (_D1, _D2)}


def ephemeris_parts(
    satellite: str, words: Sequence[int]
) -> Iterator[tuple[NavMessage, EphemerisPart]]:
    """Yield the part of an ephemeris that the words hold, for each message type that fits."""
    for message in _MESSAGES[satellite[0]]:
        if (part := message.read_part(words)) and part.number in message.part_numbers:
            yield message, part

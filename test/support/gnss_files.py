"""Writers of small GNSS files, laid out from the format documents."""

from datetime import datetime, timedelta
from math import pi

from support.skies import IONOSPHERE

WEEK = 604_800


def yuma(orbits):
    return "\n".join(
        f"""******** Week {int(o.toe // WEEK) % 1024} almanac for PRN-{o.satellite[1:]} ********
ID:                         {o.satellite[1:]}
Health:                     {"000" if o.healthy else "063"}
Eccentricity:               {o.eccentricity:.10E}
Time of Applicability(s):  {o.toe % WEEK:.4f}
Orbital Inclination(rad):   {o.inclination:.10f}
Rate of Right Ascen(r/s):  {o.node_rate: .10E}
SQRT(A)  (m 1/2):           {o.sqrt_a:.6f}
Right Ascen at Week(rad):  {o.node: .10E}
Argument of Perigee(rad):  {o.perigee: .9f}
Mean Anom(rad):            {o.mean_anomaly: .10E}
Af0(s):                    {o.af0: .10E}
Af1(s/s):                  {o.af1: .10E}
week:                        {int(o.toe // WEEK) % 1024}
"""
        for o in orbits
    )


def sem(orbits):
    week, second = divmod(int(orbits[0].toe), WEEK)
    return f"{len(orbits)}  CURRENT.ALM\n {week % 1024} {second}\n" + "".join(
        f"""
{int(o.satellite[1:])}
61
0
{o.eccentricity: .14E} {o.inclination / pi - 0.3: .14E} {o.node_rate / pi: .14E}
{o.sqrt_a: .14E} {o.node / pi: .14E} {o.perigee / pi: .14E}
{o.mean_anomaly / pi: .14E} {o.af0: .14E} {o.af1: .14E}
{0 if o.healthy else 63}
11
"""
        for o in orbits
    )


def labelled(text, label):
    return f"{text:<60}{label}\n"


def numbers(*values):
    return "".join(f"{value: .12E}" for value in values)


def calendar(seconds):
    return datetime(1980, 1, 6) + timedelta(seconds=seconds)


def orbit_record(o, version=3, *, fnav=False, health=None, accuracy=2.0):
    system = o.satellite[0]
    lag = 14 if system == "C" else 0
    date, (week, second) = calendar(o.toc - lag), divmod(o.toe - lag, WEEK)
    sources = (258 if fnav else 517) if system == "E" else 0
    delays = (3e-8, o.group_delay) if system == "E" and not fnav else (o.group_delay, 3e-8)
    rows = [
        (1, o.crs, o.delta_n, o.mean_anomaly),
        (o.cuc, o.eccentricity, o.cus, o.sqrt_a),
        (second, o.cic, o.node, o.cis),
        (o.inclination, o.crc, o.perigee, o.node_rate),
        (o.inclination_rate, sources, week - 1356 * bool(lag), 0),
        (accuracy, (0 if o.healthy else 63) if health is None else health, *delays),
        (second - 600,),
    ]
    clock = numbers(o.af0, o.af1, o.af2)
    if version == 2:
        first = f"{int(o.satellite[1:]):2} {date:%y %m %d %H %M}{date.second:5.1f}{clock}\n"
        return (first + "".join(f"   {numbers(*row)}\n" for row in rows)).replace("E", "D")
    message = {"E": "FNAV" if fnav else "INAV", "C": "D1"}.get(system, "LNAV")
    title = f"> EPH {o.satellite} {message}\n" if version == 4 else ""
    first = f"{o.satellite} {date:%Y %m %d %H %M %S}{clock}\n"
    return title + first + "".join(f"    {numbers(*row)}\n" for row in rows)


def navigation(orbits, version=3):
    text = labelled(f"{version:9.2f}{'':11}{'N: GNSS NAV DATA':<20}M", "RINEX VERSION / TYPE")
    alpha, beta = ("".join(f"{x:12.4E}" for x in IONOSPHERE[i : i + 4]) for i in (0, 4))
    if version == 2:
        text += labelled(f"  {alpha}", "ION ALPHA") + labelled(f"  {beta}", "ION BETA")
    if version == 3:
        text += "".join(labelled(x, "IONOSPHERIC CORR") for x in (f"GPSA {alpha}", f"GPSB {beta}"))
    text += labelled("", "END OF HEADER")
    if version == 4:
        text += f"> ION G01 LNAV\n    2022 02 17 17 00 00{numbers(*IONOSPHERE[:3])}\n"
        text += f"    {numbers(*IONOSPHERE[3:7])}\n    {numbers(IONOSPHERE[7], 0)}\n"
    return text + "".join(orbit_record(orbit, version) for orbit in orbits)


def observations(epochs, version=3, scale="GPS"):
    """Write (stamp, pseudoranges) pairs. The code comes sixth, so RINEX 2 needs two lines."""
    first = f"{2.11 if version == 2 else 3.04:9.2f}{'':11}{'OBSERVATION DATA':<20}M"
    text = labelled(first, "RINEX VERSION / TYPE")
    if version == 2:
        text += labelled("     6    L1    L2    S1    S2    P2    C1", "# / TYPES OF OBSERV")
    else:
        for system, code in {"G": "1C", "E": "1X", "C": "2I", "R": "1C"}.items():
            types = f"L{code} D{code} S{code} C7Q L7Q C{code}"
            text += labelled(f"{system}    6 {types}", "SYS / # / OBS TYPES")
    text += labelled(
        f"  2022     2    17    18     0    0.0000000     {scale}", "TIME OF FIRST OBS"
    )
    text += labelled("", "END OF HEADER")
    return text + "".join(_epoch(stamp, ranges, version) for stamp, ranges in epochs)


def _epoch(stamp, ranges, version):
    date, others = calendar(stamp), f"{1234.5:14.3f} 7" * 5
    rest = f"{date.second + date.microsecond / 1e6:11.7f}  0{len(ranges):3}"
    if version == 3:
        rows = (f"{name}{others}{value:14.3f}\n" for name, value in ranges.items())
        return f"> {date:%Y %m %d %H %M}{rest}\n" + "".join(rows)
    names = "".join(ranges)
    listing = f"\n{'':32}".join(names[i : i + 36] for i in range(0, len(names), 36))
    rows = (f"{others}\n{value:14.3f}\n" for value in ranges.values())
    return f" {date:%y %m %d %H %M}{rest}{listing}\n" + "".join(rows)

"""The date and time of a scan, from the forms in which scanners write them."""

import re
from contextlib import suppress
from datetime import datetime

# Dates with slashes are left out, since they may put the day or the month first.
_DATES = ("%d.%m.%Y", "%Y-%m-%d", "%Y%m%d")
_MOMENT = re.compile(r"([\d.-]{8,10})[ T;]+(\d\d?):?(\d\d):?(\d\d)(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?", re.ASCII)


def iso_moment(text: str) -> str | None:
    """A date and a time of day, such as "31.01.2024 9:05:00.250", as "2024-01-31T09:05:00"; None if it is not one."""
    if match := _MOMENT.fullmatch(text.strip()):
        date, *clock = match.groups()
        for form in _DATES:
            with suppress(ValueError):
                return datetime.strptime(f"{date} {':'.join(clock)}", f"{form} %H:%M:%S").isoformat()
    return None

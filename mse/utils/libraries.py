"""Whether the private parts of other libraries may be used.

A few quick paths use private parts of libraries, which a new release of the library may change or
remove. Each such path falls back to the library's public way if the part is missing. Setting the
environment variable ``MSE_PUBLIC_LIBRARIES`` (to anything but "" or "0") forces every fallback.
"""

import os


def private_parts_allowed() -> bool:
    """Return False if ``MSE_PUBLIC_LIBRARIES`` is set to anything but "" or "0".

    A few quick paths use private parts of libraries, and each falls back to the public way if the
    part is missing. This variable forces every fallback.
    """
    return os.environ.get("MSE_PUBLIC_LIBRARIES", "") in ("", "0")

"""A script that reads a netCDF file through, in a process that the file may crash.

Given the path and a limit in bytes, it prints the size of the content and any error.
"""

import json
import sys
from typing import Any

_BYTES_PER_VALUE = 8


def check(path: str, limit: int) -> dict[str, Any]:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            variables = file.variables.values()
            size = sum(_BYTES_PER_VALUE * int(variable.size) for variable in variables)
            for variable in variables if size <= limit else ():
                variable[...]
            return {"size": size, "names": list(file.variables)}
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        return {"error": getattr(error, "strerror", None) or str(error)}


if __name__ == "__main__":
    print(json.dumps(check(*json.load(sys.stdin))))

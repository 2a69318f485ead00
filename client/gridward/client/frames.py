"""Tables of results as pandas data frames."""

from typing import Any

from gridward.messages import columns_of


def to_pandas(table: Any) -> Any:
    """A data frame of a repeated field, such as `result.buses`, or of a `Series`. Needs pandas."""
    import pandas

    return pandas.DataFrame(columns_of(table))

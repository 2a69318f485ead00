"""Counts and amounts as people write them."""


def count(number: int, noun: str, many: str = "") -> str:
    plural = many or noun + ("es" if noun.endswith(("s", "ch")) else "s")
    return f"{number:,} {noun if number == 1 else plural}"


def contingencies(number: int, adjective: str = "") -> str:
    before = f"{adjective} " if adjective else ""
    return count(number, f"{before}contingency", f"{before}contingencies")


def megawatts(value: float) -> str:
    return f"{value:,.0f} MW" if abs(value) >= 99.95 else f"{value:.3g} MW"


def beyond(value: float, limit: float, decimals: int) -> str:
    """A value with these decimals, or with as many more as it takes to tell it from its limit."""
    while round(value, decimals) == round(limit, decimals) and value != limit and decimals < 7:
        decimals += 1
    return f"{value:z,.{decimals}f}"


def and_more(total: int) -> str:
    return f" (and {total - 1:,} more)" if total > 1 else ""


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]

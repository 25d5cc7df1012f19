"""What a later version's JSON has lost. It may always add."""


def lost_keys(then, now, path=""):
    """The keys that are gone, or hold another type or null. The values, and the lengths of lists, may differ."""
    if then is None:
        return set()
    if _kind(then) != _kind(now):
        return {f"{path} is no longer a {_kind(then)}"}
    if isinstance(then, dict):
        losses = (lost_keys(then[key], now[key], f"{path}.{key}") if key in now else {f"{path}.{key}"} for key in then)
        return set().union(*losses)
    if isinstance(then, list) and then and now:
        return set().union(*(min((lost_keys(old, new, f"{path}[]") for new in now), key=len) for old in then[:20]))
    if isinstance(then, list) and then and isinstance(then[0], dict):
        return {f"{path} is empty"}
    return set()


def lost_values(then, now, path=""):
    """The values that are gone or differ."""
    if isinstance(then, dict) and isinstance(now, dict):
        return set().union(*(lost_values(then[key], now.get(key), f"{path}.{key}") for key in then))
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return set().union(*(lost_values(old, new, f"{path}[]") for old, new in zip(then, now)))
    return set() if then == now else {f"{path} was {then!r} and is {now!r}"}


def _kind(value):
    return "number" if type(value) in (int, float) else type(value).__name__

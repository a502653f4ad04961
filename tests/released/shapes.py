"""Comparing plain data where a later release may add to it."""


def shape(value, path=""):
    """Each key with its type, as a set of lines such as `.peers.b.present: bool`."""
    found = {f"{path or '.'}: {'null' if value is None else type(value).__name__}"}
    if isinstance(value, dict):
        found.update(*(shape(item, f"{path}.{key}") for key, item in value.items()))
    elif isinstance(value, list):
        found.update(*(shape(item, f"{path}[]") for item in value))
    return found


def trimmed(value, model):
    """`value` without the keys that `model` lacks, at any depth."""
    if isinstance(value, dict) and isinstance(model, dict):
        return {key: trimmed(value[key], model[key]) for key in model if key in value}
    if isinstance(value, list) and isinstance(model, list) and len(value) == len(model):
        return list(map(trimmed, value, model))
    return value

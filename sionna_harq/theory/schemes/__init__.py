"""The retransmission schemes, one a file. Other code asks a scheme, and never tests its name."""

from sionna_harq import checks
from sionna_harq.theory.schemes import arq, chase, ir

SCHEMES = {module.SCHEME.name: module.SCHEME for module in (arq, chase, ir)}


def scheme_name(name: str) -> str:
    """The canonical name of a scheme, such as "chase" for "CC-HARQ"."""
    aliases = {alias: scheme.name for scheme in SCHEMES.values() for alias in scheme.aliases}
    return checks.choice("scheme", name, SCHEMES, aliases)

"""A link in one value."""

from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module
from typing import Any

from sionna_harq.link import declaring, laws, policies
from sionna_harq.link.declaring import Values
from sionna_harq.link.resolved import Resolved
from sionna_harq.link.settings import OF_A_POLICY, SETTINGS, Settings
from sionna_harq.theory.policy import Policy


@declaring.documented(settings=declaring.as_parameters(SETTINGS))
@dataclass(frozen=True, kw_only=True, repr=False)
class LinkConfig(Settings):
    """A link, stated by the settings that the commands have as flags.

    Give it to `measure_bler`, `measure_curve` or `calibrate`, which then load no tensor library
    unless you ask for Sionna's decoder. A field that you leave out stays None, and its default
    follows the others. So `dataclasses.replace(link, prbs=4)` is the link that you would have got
    by typing 4.

    Parameters
    ----------
    {settings}

    Examples
    --------
    >>> link = LinkConfig(scheme="ir", bits=288, channel_uses=200, powers_db=[18.4, 31.5])
    >>> 1.5e-5 < measure_bler(link, seed=1).bler < 3e-5
    True
    """

    def __post_init__(self) -> None:
        given = declaring.checked(SETTINGS, laws.with_set_as_file(vars(self)))
        for name, own in SETTINGS.items():
            object.__setattr__(self, name, given.get(name, own.default))
        resolved(self)

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in _given(self).items())
        return f"LinkConfig({', '.join(shown)})"

    def controller(self) -> Any:
        """The Keras layers of the same link, which you can call, train and save.

        Returns
        -------
        HARQController

        Examples
        --------
        >>> LinkConfig(pusch=True, mcs=7, prbs=2, powers_db=[3, 6]).controller().k
        320
        """
        building = import_module("sionna_harq.layers.building")  # which loads the backend
        return building.controller_of(resolved(self))


def _given(link: LinkConfig) -> Values:
    return {name: value for name, value in vars(link).items() if value != SETTINGS[name].default}


@lru_cache(maxsize=256)
def resolved(link: LinkConfig) -> Resolved:
    return Resolved.of(_given(link))


_POWERLESS: Values = dict.fromkeys((*OF_A_POLICY, "snr_db", "rounds", "target", "feedback_bits"))


def aimed_at(link: LinkConfig, target: float) -> LinkConfig:
    """With a target in place of any powers."""
    kept: Values = {
        "target": target,
        "rounds": resolved(link).num_rounds,
        "feedback_bits": resolved(link).feedback_bits,
    }
    return replace(link, **_POWERLESS | kept)


def with_policy(link: LinkConfig, policy: Policy) -> LinkConfig:
    return replace(link, **_POWERLESS | policies.as_settings(policy))


def with_given(link: LinkConfig, **settings: Any) -> LinkConfig:
    """With those of the `settings` that are not None."""
    return replace(link, **{name: value for name, value in settings.items() if value is not None})

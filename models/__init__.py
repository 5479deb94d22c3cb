"""The built-in models: the three of Cushing and Zhou (1994), each written as a user writes one."""

from ._flour_beetle import flour_beetle
from ._host_parasitoid import host_parasitoid
from ._juvenile_competition import juvenile_competition

__all__ = ["flour_beetle", "host_parasitoid", "juvenile_competition"]

"""Do these groups of samples come from the same distribution, and where do they differ?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from oocore.errors import InputError as InputError
    from oocore.errors import OocoreWarning as OocoreWarning
    from oocore.io import convert as convert
    from oocore.io import open_data as open_data
    from oocore.io import transform as transform

# Names load on first use, so that `import oocore` and `oocore --help` wait for no scientific library.
_EXPORTS = {
    "errors": ["InputError", "OocoreWarning"],
    "io": ["convert", "open_data", "transform"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'oocore' has no attribute {name!r}")
    return getattr(import_module(f"oocore.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

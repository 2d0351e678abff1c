"""The options that all of a command's outputs share."""

import json
from dataclasses import dataclass, field
from typing import Any

from oocore.errors import InputError


@dataclass(frozen=True)
class Writing:
    overwrite: bool
    #: What --output-storage-options and --storage-options gave.
    own_options: dict[str, Any] | None = field(default=None, repr=False)
    shared_options: dict[str, Any] | None = field(default=None, repr=False)
    #: The paths and URLs that the command reads, for which --storage-options is meant first.
    inputs: tuple[str, ...] = field(default=(), repr=False)

    def keywords(self, output: str) -> dict[str, Any]:
        """The keywords of any function that checks or writes this output."""
        return {"overwrite": self.overwrite, "storage_options": self._options(output)}

    def check_apart(self, sources: Any, *outputs: str | None) -> None:
        """Refuse, even with --overwrite, an output that would replace or lie in an input or another one."""
        from oocore.io.base.inputs import check_apart

        check_apart([], *outputs)
        for output in filter(None, outputs):
            check_apart(sources, output, storage_options=self._options(output))

    def check_store(self, output: str) -> None:
        """Refuse, before the pass, a store that could not be written."""
        from oocore.io.stores.atomic import check_target

        check_target(output, folder=True, **self.keywords(output))

    def check_table(self, output: str | None, sources: Any) -> None:
        """Refuse, before the pass, a table that could not be written. Without one, this does nothing."""
        from oocore.io.export import check_table_target

        if output:
            self.check_apart(sources, output)
            check_table_target(output, **self.keywords(output))

    def _options(self, output: str) -> dict[str, Any] | None:
        from oocore.io.base.destination import options_for_output

        return options_for_output(output, self.inputs, self.shared_options, self.own_options)


def parse_storage_options(text: str | None, flag: str = "--storage-options") -> dict[str, Any] | None:
    try:
        parsed = json.loads(text or "null")
    except ValueError:
        parsed = ""
    if not isinstance(parsed, dict | None):
        raise InputError(f"""{flag} must be a JSON object, such as '{{"anon": true}}'.""")
    return parsed

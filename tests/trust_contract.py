"""The rule on what is trusted, as a contract of the import linter. docs/proof.md states it."""

import re
from pathlib import Path

from importlinter import Contract, ContractCheck, fields, output

_OPTIMISE = re.compile(r"scipy\.optimize|from scipy import .*\boptimize\b")


def is_trusted(graph, module, untrusted):
    """Whether a module is no search, no entry, no package's list of names, and not `untrusted`."""
    parts = module.split(".")
    if parts[0] != "picos_exit" or graph.find_children(module):
        return False
    return not {"search", "entry", "released"} & set(parts) and parts[1] not in untrusted


def _lines(module):
    path = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    return path.read_text(encoding="utf-8").splitlines() if path.exists() else []


class TrustContract(Contract):
    """Trusted modules import only each other, and none of them imports an optimiser."""

    untrusted = fields.ListField(subfield=fields.StringField())
    optimisers = fields.ListField(subfield=fields.StringField())

    def check(self, graph, verbose):
        faults = [
            f"{module}:{detail['line_number']}: {detail['line_contents']}"
            for module in sorted(graph.modules)
            if is_trusted(graph, module, self.untrusted)
            for imported in graph.find_modules_directly_imported_by(module)
            for detail in graph.get_import_details(importer=module, imported=imported)
            if imported in self.optimisers
            or (
                imported.startswith("picos_exit")
                and not is_trusted(graph, imported, self.untrusted)
            )
        ]
        # SciPy loads its parts on first use, so one can be used with no import of its own.
        faults += [
            f"{module}:{number}: {line.strip()}"
            for module in sorted(graph.modules)
            if is_trusted(graph, module, self.untrusted)
            for number, line in enumerate(_lines(module), 1)
            if _OPTIMISE.search(line)
        ]
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check):
        for fault in check.metadata["faults"]:
            output.print_error(fault)

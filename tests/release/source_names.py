"""Reading a module's source for the names that it defines."""

import ast
from pathlib import Path


def defined_names(file: Path) -> list[str]:
    """Its public top-level classes, functions and constants. What it imports is not among them."""
    names = []
    for statement in ast.parse(file.read_text()).body:
        if isinstance(statement, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            names.append(statement.name)
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            parts = (part for target in targets for part in ast.walk(target))
            stored = (p for p in parts if isinstance(p, ast.Name) and isinstance(p.ctx, ast.Store))
            names += [part.id for part in stored]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]

"""Puts chunks that were sent in place of the tasks that make them, under names that are new to the cluster.

A scheduler keeps the task that it first learnt for a key, for as long as any result descends from it. Under
their old names, the later tasks could be left waiting for an earlier sending, which is gone.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dask._task_spec import Alias, convert_legacy_graph
from dask.task_spec import DataNode, Task


def renamed(key: Any, suffix: str) -> Any:
    return (key[0] + suffix, *key[1:]) if isinstance(key, tuple) else f"{key}{suffix}"


def with_replacements(tasks: Mapping[Any, Any], sent: Mapping[Any, Any], suffix: str) -> dict[Any, Any]:
    """The tasks with the values of `sent` under its keys. Those keys, and all that follow, get the suffix."""
    nodes = convert_legacy_graph({**tasks, **{key: DataNode(key, None) for key in sent}})
    names = {key: renamed(key, suffix) for key in _following(nodes, sent)}
    # A peer-to-peer rechunking is known by an id, which its barrier holds and its other tasks are given.
    ids = {nodes[key].spec.id for key in names if hasattr(nodes[key], "spec")}
    graph = {key: task for key, task in tasks.items() if key not in names}
    for key, name in names.items():
        node = sent.get(key, nodes[key])
        if isinstance(node, DataNode):
            graph[name] = DataNode(name, node.value)
        elif key in sent:
            graph[name] = node
        elif isinstance(node, Alias):
            graph[name] = Alias(name, names[node.target])
        elif hasattr(node, "spec"):
            # Older versions of Dask cannot substitute in a barrier.
            plain = Task(key, node.func, *node.args).substitute(names, key=name)
            arguments = _with_new_ids(plain, ids, suffix).args
            spec = replace(node.spec, id=node.spec.id + suffix)
            graph[name] = type(node)(name, node.func, *arguments, spec=spec)
        else:
            graph[name] = _with_new_ids(node.substitute(names, key=name), ids, suffix)
    return graph


def _following(nodes: Mapping[Any, Any], first: Mapping[Any, Any]) -> set[Any]:
    """These keys, and all that depend on them."""
    dependents = defaultdict(list)
    for key, node in nodes.items():
        for dependency in node.dependencies:
            dependents[dependency].append(key)
    found = set(first)
    queue = list(first)
    for key in queue:
        new = set(dependents[key]) - found
        found |= new
        queue += new
    return found


def _with_new_ids(task: Task, ids: set[str], suffix: str) -> Task:
    is_id = [isinstance(argument, str) and argument in ids for argument in task.args]
    if not any(is_id):
        return task
    arguments = [each + suffix if changes else each for each, changes in zip(task.args, is_id, strict=True)]
    return Task(task.key, task.func, *arguments, **task.kwargs)

"""Edmonds' blossom algorithm for a minimum-weight perfect matching of a complete graph.

The libraries either take many seconds on a dense graph of 1,000 vertices (rustworkx, NetworkX) or round the
weights to 24 bits (PyMatching). This version grows one alternating tree at a time and keeps, for each vertex,
its least slack to the tree's even vertices, so each step is a few array operations.
"""

from dataclasses import dataclass, field

import numpy as np

_EVEN, _ODD, _OUTSIDE = 1, -1, 0
_FAR = 2**62


@dataclass(eq=False, slots=True)
class _Blossom:
    """A vertex, or an odd cycle of blossoms that starts at the one with the base.

    `edges[i]` joins child i to the next, and the edges at odd places are matched.
    """

    vertices: np.ndarray
    base: int
    children: list["_Blossom"] = field(default_factory=list)
    edges: list[tuple[int, int]] = field(default_factory=list)
    dual: int = 0
    #: For an odd blossom, the edge by which the tree reached it.
    entry: tuple[int, int] = (-1, -1)

    def path_to_base(self, vertex: int) -> tuple[int, list[tuple[int, int, int]]]:
        """The child with a vertex, and the even-length walk from it to the first, as (child, from, to)."""
        size = len(self.children)
        start = next(i for i, child in enumerate(self.children) if (child.vertices == vertex).any())
        if start % 2:
            return start, [((i + 1) % size, *self.edges[i]) for i in range(start, size)]
        return start, [(i, self.edges[i][1], self.edges[i][0]) for i in range(start - 1, -1, -1)]


class _Matcher:
    def __init__(self, weights: np.ndarray) -> None:
        n = len(weights)
        # Even weights keep every dual a whole number.
        self.weights = 2 * weights.astype(np.int64)
        np.fill_diagonal(self.weights, _FAR)
        self.duals = self.weights.min(axis=1) // 2
        self.mates = np.full(n, -1)
        self.top = np.empty(n, object)
        self.top[:] = [_Blossom(np.array([vertex]), vertex) for vertex in range(n)]
        self.labels = np.zeros(n, np.int64)
        self.slack, self.source = np.full(n, _FAR), np.full(n, -1)
        #: The tree's outermost blossoms that are cycles, by label.
        self.cycles: dict[int, dict[_Blossom, None]] = {}

    def match_greedily(self) -> None:
        for vertex in range(len(self.mates)):
            if self.mates[vertex] < 0:
                slack = self.weights[vertex] - self.duals
                self.duals[vertex] = slack.min()
                free = np.flatnonzero((slack == self.duals[vertex]) & (self.mates < 0))
                if free.size:
                    self.mates[vertex], self.mates[free[0]] = free[0], vertex

    def match(self, root: int) -> None:
        """Grow a tree from an unmatched vertex until it reaches another."""
        self.labels[:], self.slack[:] = _OUTSIDE, _FAR
        self.cycles = {_EVEN: {}, _ODD: {}}
        self._label(self.top[root], _EVEN)
        while self.mates[root] < 0:
            room = np.where(self.labels == _ODD, _FAR, self.slack >> (self.labels == _EVEN))
            vertex = int(room.argmin())
            weakest = min(self.cycles[_ODD], key=lambda blossom: blossom.dual, default=None)
            if weakest is not None and weakest.dual < room[vertex]:
                self._raise_duals(weakest.dual)
                self._expand(weakest)
                continue
            self._raise_duals(int(room[vertex]))
            if self.labels[vertex] == _EVEN:
                self._shrink(int(self.source[vertex]), vertex)
            else:
                self._grow(int(self.source[vertex]), vertex)

    def _raise_duals(self, step: int) -> None:
        if step:
            self.duals += step * self.labels
            self.slack -= step * (1 + self.labels)
            for label, blossoms in self.cycles.items():
                for blossom in blossoms:
                    blossom.dual += label * step

    def _label(self, blossom: _Blossom, label: int, newly_even: np.ndarray | None = None) -> None:
        self.labels[blossom.vertices] = label
        if blossom.children:
            self.cycles[label][blossom] = None
        if label == _EVEN:
            rows = blossom.vertices if newly_even is None else newly_even
            slack = self.weights[rows] - self.duals[rows, None]
            least = slack.min(axis=0) - self.duals
            least[blossom.vertices] = _FAR
            better = np.flatnonzero(least < self.slack)
            self.slack[better], self.source[better] = least[better], rows[slack[:, better].argmin(axis=0)]

    def _grow(self, inside: int, outside: int) -> None:
        blossom = self.top[outside]
        blossom.entry = (inside, outside)
        if self.mates[blossom.base] >= 0:
            self._label(blossom, _ODD)
            self._label(self.top[self.mates[blossom.base]], _EVEN)
            return
        while True:
            inside, outside = blossom.entry
            above = self.mates[self.top[inside].base]
            self._rebase(blossom, outside)
            self._rebase(self.top[inside], inside)
            self.mates[inside], self.mates[outside] = outside, inside
            if above < 0:
                return
            blossom = self.top[above]

    def _rebase(self, outermost: _Blossom, base: int) -> None:
        """Rematch the inside of a blossom so that it leaves the given vertex free."""
        pending = [(outermost, base)]
        while pending:
            blossom, vertex = pending.pop()
            if blossom.base == vertex:
                continue
            children, edges = blossom.children, blossom.edges
            start, steps = blossom.path_to_base(vertex)
            pending.append((children[start], vertex))
            for (before, _, _), (after, u, v) in zip(steps[::2], steps[1::2], strict=True):
                self.mates[u], self.mates[v] = v, u
                pending += [(children[before], u), (children[after], v)]
            blossom.children, blossom.edges = (
                children[start:] + children[:start],
                edges[start:] + edges[:start],
            )
            blossom.base = vertex

    def _climb(self, vertex: int) -> tuple[list[_Blossom], list[tuple[int, int]]]:
        """The blossoms from an even vertex's up to the root, and the edges between them."""
        path, edges = [self.top[vertex]], []
        while (mate := int(self.mates[path[-1].base])) >= 0:
            odd = self.top[mate]
            edges += [(path[-1].base, mate), odd.entry[::-1]]
            path += [odd, self.top[odd.entry[0]]]
        return path, edges

    def _shrink(self, u: int, v: int) -> None:
        (down, down_edges), (up, up_edges) = self._climb(u), self._climb(v)
        while len(down) > 1 and len(up) > 1 and down[-2] is up[-2]:
            del down[-1], up[-1], down_edges[-1], up_edges[-1]
        children = down[::-1] + up[:-1]
        edges = [(b, a) for a, b in down_edges[::-1]] + [(u, v)] + up_edges
        members = np.concatenate([child.vertices for child in children])
        blossom = _Blossom(members, children[0].base, children, edges)
        for child in children:
            self.cycles[self.labels[child.base]].pop(child, None)
        newly_even = members[self.labels[members] == _ODD]
        self.top[members] = blossom
        self._label(blossom, _EVEN, newly_even)
        # An edge inside the blossom no longer limits the duals, so its ends need their next best.
        inside = np.zeros(len(self.mates), bool)
        inside[members] = True
        stale = members[inside[self.source[members]]]
        rivals = np.flatnonzero((self.labels == _EVEN) & ~inside)
        self.slack[stale] = _FAR
        if rivals.size:
            slack = self.weights[stale[:, None], rivals] - self.duals[rivals]
            self.slack[stale] = slack.min(axis=1) - self.duals[stale]
            self.source[stale] = rivals[slack.argmin(axis=1)]

    def _expand(self, blossom: _Blossom) -> None:
        del self.cycles[_ODD][blossom]
        self.labels[blossom.vertices] = _OUTSIDE
        for child in blossom.children:
            self.top[child.vertices] = child
        start, steps = blossom.path_to_base(blossom.entry[1])
        for place, (index, u, v) in enumerate([(start, *blossom.entry), *steps]):
            blossom.children[index].entry = (u, v)
            self._label(blossom.children[index], _EVEN if place % 2 else _ODD)


def minimum_weight_matching(weights: np.ndarray) -> np.ndarray:
    """Each vertex's mate, for a symmetric matrix of even order with whole weights from 0 to 2⁴⁸."""
    matcher = _Matcher(weights)
    matcher.match_greedily()
    for vertex in range(len(weights)):
        if matcher.mates[vertex] < 0:
            matcher.match(vertex)
    return matcher.mates

"""Turn routes into the table that the compiled loop sends its messages by."""

from __future__ import annotations

import ctypes
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from kappadns.parallel import requests
from kappadns.parallel.ranks import World
from kappadns.parallel.sharing import shared_zeros
from kappadns.solver.kernels import messages
from kappadns.solver.kernels.messages import BOX_HEAD, Calls, Post
from kappadns.solver.memory import aligned_zeros
from kappadns.solver.routes import Exchange, Message
from lsa.arrays import Floats

_BoxName = tuple[int, int, int, int]  # exchange, sender, receiver, tag
_TAGS = 8  # in an exchange


class Office:
    """Owns all that `post` holds the addresses of. Making one is collective.

    The exchanges numbered in `bulky` go by MPI even within a node.
    """

    def __init__(
        self,
        world: World,
        exchanges: Sequence[Exchange],
        arrays: Mapping[str, Floats],
        bulky: Collection[int] = (),
    ) -> None:
        incoming = np.zeros_like(arrays["extremes"])
        self._world, self._exchanges = world, exchanges
        self._arrays = {name: array.reshape(-1) for name, array in arrays.items()}
        self._arrays["incoming"] = incoming
        self._shared, self._boxes = self._share(bulky)
        self._batches: list[requests.Batch] = []
        table: list[tuple[int, ...]] = []
        links: list[tuple[int, ...]] = []
        for number, exchange in enumerate(exchanges):
            first, remote = len(links), []
            for message in exchange:
                if message.peer == world.rank or self._name(number, message) in self._boxes:
                    links += self._links(number, message)
                else:
                    tag, buffer = 1 + _TAGS * number + message.tag, self._buffer(message)
                    if not buffer.flags.c_contiguous:
                        buffer = aligned_zeros(message.size)
                        kind = messages.PACK if message.outgoing else messages.UNPACK
                        links.append(self._link(kind, message, buffer.ctypes.data))
                    remote.append((message.outgoing, buffer, message.peer, tag))
            self._batches.append(batch := requests.Batch(world, remote))
            table.append((first, len(links), batch.handles.ctypes.data, len(remote), 0))
        self.post = Post(
            exchanges=np.array(table, dtype=np.int64).reshape(-1, 5),
            links=np.array(links, dtype=np.int64).reshape(-1, 6),
            calls=self._calls() if world.size > 1 else Calls(*[0] * len(Calls._fields)),
            rounds=(world.size - 1).bit_length(),
            incoming=incoming,
        )

    def _buffer(self, message: Message) -> Floats:
        """A view, as [run, value]."""
        first = self._arrays[message.array][message.start :]
        shape = (message.runs, message.size // message.runs)
        return np.lib.stride_tricks.as_strided(first, shape, (8 * message.stride, 8))

    def _name(self, number: int, message: Message) -> _BoxName:
        ends = (self._world.rank, message.peer)
        sender, receiver = ends if message.outgoing else ends[::-1]
        return number, sender, receiver, message.tag

    def _share(self, bulky: Collection[int]) -> tuple[Floats | None, dict[_BoxName, int]]:
        """The memory of this node's boxes, and the address of each."""
        node = self._world.node
        if node.size == 1:
            return None, {}
        near = set(node.allgather(self._world.rank)) - {self._world.rank}
        mine = {
            self._name(number, message): BOX_HEAD * (1 - (-16 * message.size // BOX_HEAD))
            for number, exchange in enumerate(self._exchanges)
            for message in exchange
            if message.outgoing and message.peer in near and number not in bulky
        }
        sizes = {name: size for some in node.allgather(mine) for name, size in some.items()}
        if not sizes or (memory := shared_zeros(node, sum(sizes.values()) // 8)) is None:
            return None, {}
        starts = memory.ctypes.data + np.cumsum([0, *sizes.values()])
        return memory, dict(zip(sizes, starts.tolist(), strict=False))

    def _links(self, number: int, message: Message) -> list[tuple[int, ...]]:
        if message.peer != self._world.rank:
            kind = messages.PUT if message.outgoing else messages.TAKE
            box = self._boxes[self._name(number, message)]
        elif message.outgoing:
            wanted = (False, message.peer, message.tag)
            twin = next(m for m in self._exchanges[number] if (m.outgoing, m.peer, m.tag) == wanted)
            kind, box = messages.KEEP, self._buffer(twin).ctypes.data
        else:
            return []
        return [self._link(kind, message, box)]

    def _link(self, kind: int, message: Message, box: int) -> tuple[int, ...]:
        address, size = self._buffer(message).ctypes.data, 8 * message.size // message.runs
        return kind, address, size, message.runs, 8 * message.stride, box

    def _calls(self) -> Calls:
        world, batches = self._world, self._batches

        def serve(request: int) -> int:
            try:
                if request == messages.FAILED:
                    raise RuntimeError("MPI reported an error in an exchange of the time loop.")
                batch = batches[request // 2]
                (batch.wait if request % 2 else batch.start)()
            except BaseException:  # it cannot unwind through compiled code
                world.abort_with_traceback()
            return 0

        self._callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64)(serve)
        self._flag = np.zeros(1, dtype=np.int64)
        self._statuses = requests.statuses(max(len(batch.handles) for batch in batches))
        self._uses_mpi = world.any(any(len(batch.handles) for batch in batches))
        found = requests.entry_points(world) if self._uses_mpi else None
        return Calls(
            *(found or (0, 0, 0, 0)),
            flag=self._flag.ctypes.data,
            statuses=self._statuses.ctypes.data,
            give_way=requests.address(ctypes.CDLL(None).sched_yield),
            python=requests.address(self._callback),
        )

    @property
    def transport(self) -> str | None:
        """How the first rank's node sends, for the record."""
        if self._world.size == 1:
            return None
        mpi = "MPI" if self.post.calls.start_all else "MPI through Python"
        return " and ".join(["shared memory"] * bool(self._boxes) + [mpi] * self._uses_mpi)

    @property
    def uses_mpi(self) -> bool:
        return self._world.size > 1 and self._uses_mpi

    def sent(self) -> dict[str, Any]:
        """What this rank has sent to others so far, in each exchange."""
        uses = self.post.exchanges[:, messages.USES].tolist()
        sizes = [
            [8 * m.size for m in exchange if m.outgoing and m.peer != self._world.rank]
            for exchange in self._exchanges
        ]
        return {
            "messages": [count * len(each) for count, each in zip(uses, sizes, strict=True)],
            "bytes": [count * sum(each) for count, each in zip(uses, sizes, strict=True)],
        }

"""Exchanges between ranks, from a table that `solver/post.py` draws up once.

An exchange is a fixed set of messages, started together and then waited for. Between ranks of one
node a message goes through a box in shared memory; otherwise it is a persistent MPI request. None
of this knows which axis a message runs along.
"""

from __future__ import annotations

from typing import NamedTuple

from kappadns.solver.kernels.foreign import call, copy, observe, publish
from kappadns.solver.kernels.jit import inline, kernel
from lsa.arrays import Floats, Integers

# The first exchanges: the halo of each of a slab's two states, and the rounds of the reduction.
# The sweeps' follow.
HALO, FIRST_ROUND = 0, 2

FIRST_LINK, END_LINK, REQUESTS, REQUEST_COUNT, USES = range(5)  # of an exchange
# Of a link, whose buffer is RUNS runs of BYTES each, STRIDE bytes apart.
KIND, BUFFER, BYTES, RUNS, STRIDE, BOX = range(6)
# Kinds: into a box, out of one, straight to this rank's own buffer, and to or from one run for MPI,
# whose own handling of gaps can be ten times slower.
PUT, TAKE, KEEP, PACK, UNPACK = range(5)
# A box is a count of the messages put in it, on cache lines of its own, then two slots used in
# turn. Two are enough: no rank gets a whole exchange ahead of one that it sends to.
BOX_HEAD = 128

FAILED = -1  # what `Calls.python` is told if MPI gives an error
_SPINS = 4000  # looks at a box, a microsecond or two, before the processor is offered to others
_TESTS = 200  # likewise, of MPI's requests


class Calls(NamedTuple):
    """Addresses of C functions and of their arguments. MPI's are 0 if it is not to be called."""

    start_all: int
    test_all: int
    probe: int
    communicator: int
    flag: int
    statuses: int
    give_way: int  # sched_yield
    python: int  # serves MPI's requests in its place, given 2 x exchange + (0 start, 1 wait)


class Post(NamedTuple):
    exchanges: Integers
    links: Integers
    calls: Calls
    rounds: int  # of the reduction
    incoming: Floats  # another rank's extremes


@inline
def _checked(calls: Calls, status: int) -> None:
    if status != 0:
        call(calls.python, (FAILED,))


@inline
def _start(post: Post, exchange: int) -> None:
    table, links, calls = post.exchanges, post.links, post.calls
    table[exchange, USES] += 1
    turn, count = table[exchange, USES], table[exchange, REQUEST_COUNT]
    for link in range(table[exchange, FIRST_LINK], table[exchange, END_LINK]):
        if links[link, KIND] not in (TAKE, UNPACK):
            _copy(links[link], turn)
        if links[link, KIND] == PUT:
            publish(links[link, BOX], turn)
    if count and calls.start_all:
        _checked(calls, call(calls.start_all, (count, table[exchange, REQUESTS])))
    elif count:
        call(calls.python, (2 * exchange,))


@kernel
def _copy(link: Integers, turn: int) -> None:
    kind, size, runs, stride = link[KIND], link[BYTES], link[RUNS], link[STRIDE]
    slot = link[BOX] + (BOX_HEAD + (turn & 1) * size * runs) * (kind in (PUT, TAKE))
    for n in range(runs):
        buffer, there = link[BUFFER] + n * stride, slot + n * (stride if kind == KEEP else size)
        if kind in (TAKE, UNPACK):
            copy(buffer, there, size)
        else:
            copy(there, buffer, size)


@inline
def _finish(post: Post, exchange: int) -> None:
    """Waiting gives way to other processes, so ranks that outnumber the cores do not crawl."""
    table, links, calls = post.exchanges, post.links, post.calls
    turn, count = table[exchange, USES], table[exchange, REQUEST_COUNT]
    if count and calls.test_all:
        tests = 0
        while True:
            arguments = (count, table[exchange, REQUESTS], calls.flag, calls.statuses)
            _checked(calls, call(calls.test_all, arguments))
            if observe(calls.flag):
                break
            if (tests := tests + 1) > _TESTS:
                call(calls.give_way, (0,))
    elif count:
        call(calls.python, (2 * exchange + 1,))
    for link in range(table[exchange, FIRST_LINK], table[exchange, END_LINK]):
        if links[link, KIND] == TAKE:
            _await(calls, links[link, BOX], turn)
        if links[link, KIND] in (TAKE, UNPACK):
            _copy(links[link], turn)


@inline
def _await(calls: Calls, box: int, turn: int) -> None:
    looks = 0
    while observe(box) < turn:
        if (looks := looks + 1) > _SPINS:
            call(calls.give_way, (0,))
            if calls.probe:  # a send that counts as complete may still need MPI to be entered
                call(calls.probe, (0, 0, calls.communicator, calls.flag, calls.statuses))


@kernel
def swap(post: Post, exchange: int) -> None:
    _start(post, exchange)
    _finish(post, exchange)


@inline
def maximise(post: Post, values: Floats) -> None:
    """By dissemination: round n hears from 2^n ranks back, and hearing twice does no harm."""
    for n in range(post.rounds):
        swap(post, FIRST_ROUND + n)
        for place in range(len(values)):
            values[place] = max(values[place], post.incoming[place])
